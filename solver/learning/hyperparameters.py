"""The numbers of the learner's prior. `scripts/fit-learner` writes this file."""

HYPERPARAMETERS = {
    "first map": 1.5,
    "bias": 0.4,
    "ground": 1.3,
    "place": 0.6,
    "place nearness": 8.0,
    "energy slope": 0.2,
    "before slope": 0.2,
    "after slope": 0.3,
    "context slope": 0.15,
    "texture slope": 0.15,
    "kinds slope": 0.2,
    "energy nearness": 0.2,
    "before nearness": 0.2,
    "after nearness": 0.3,
    "context nearness": 0.2,
    "texture nearness": 0.15,
    "kinds nearness": 0.15,
}

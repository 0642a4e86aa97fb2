"""Gathers the layers of one run in a group of the layer tree, in an order that hides nothing."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field

from qgis.core import QgsLayerTreeGroup, QgsMapLayer, QgsProject

# From the top down. Any other output would hide the imagery: it goes below these, and is switched off.
_ORDER = ("POLYGONS", "SEVERITY", "KINDS", "MASK", "ENERGY", "AFTER", "BEFORE")
_RUN, _RANK = "robust_fusion/run", "robust_fusion/rank"


@dataclass(frozen=True)
class RunGroup:
    """Processing loads outputs in the order of their paths, which is random for temporary ones."""

    title: str
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def add(self, layer: QgsMapLayer, key: str, project: QgsProject) -> None:
        """Moves the layer of an output into the group."""
        root = project.layerTreeRoot()
        node = root.findLayer(layer.id())
        if node is None:
            return
        group, rank = self._group(root), _ORDER.index(key) if key in _ORDER else len(_ORDER)
        moved = node.clone()
        moved.setCustomProperty(_RANK, rank)
        moved.setItemVisibilityChecked(key in _ORDER)
        group.insertChildNode(sum(int(other.customProperty(_RANK, 0)) <= rank for other in group.children()), moved)
        node.parent().removeChildNode(node)

    def _group(self, root: QgsLayerTreeGroup) -> QgsLayerTreeGroup:
        group = next((each for each in root.findGroups() if each.customProperty(_RUN) == self.identity), None)
        if group is None:
            group = root.insertGroup(0, self.title)
            group.setCustomProperty(_RUN, self.identity)
        return group

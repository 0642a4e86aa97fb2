import pytest
from robust_fusion.raster.privacy import display_name, redacted
from robust_fusion.raster.reading.bands.names import stem

FILE = "https://example.org/a.tif"
SPELLINGS = {
    f"/vsicurl/{FILE}?se=2027&sig=x/SECRET.B04": f"/vsicurl/{FILE}",
    f"{FILE}?SECRET": FILE,
    f"{FILE}?user=me@example.org&X-Amz-Signature=SECRET": FILE,
    "https://me:SECRET@example.org/a.tif": FILE,
    "https://me:SECRET/SECRET@SECRET@example.org/a.tif": FILE,
    "https://me@work.org:SECRET@example.org/a.tif": FILE,
    "https://SECRET@example.org/a.tif": FILE,
    "/vsicurl?url=https%3A%2F%2Fexample.org%2Fa.tif%3Fsig%3DSECRET": f"/vsicurl/{FILE}",
    f"/vsicurl?max_retry=3&header.Authorization=Bearer SECRET&url={FILE}&cookie=SECRET": f"/vsicurl/{FILE}",
    f"/vsizip/{{/vsicurl/{FILE}.zip?sig=SECRET}}/b.tif": f"/vsizip/{{/vsicurl/{FILE}.zip}}/b.tif",
    f'NETCDF:"/vsicurl/{FILE}?sig=SECRET":red': f'NETCDF:"/vsicurl/{FILE}":red',
    "PG:dbname=a password='SECRET \\' SECRET' table=b": "PG:dbname=a  table=b",
    "PG:dbname=a password = SECRET,SECRET table=b": "PG:dbname=a  table=b",
    "MSSQL:server=a;PWD={SECRET;SECRET};tables=b": "MSSQL:server=a;;tables=b",
    "AccountName=a;AccountKey=SECRET/SECRET+==;EndpointSuffix=b": "AccountName=a;;EndpointSuffix=b",
    "SharedAccessSignature=sv=2020&sig=SECRET": "",
    "AWS_SECRET_ACCESS_KEY=SECRET": "",
    "GDAL_HTTP_USERPWD=me:SECRET": "",
    "georaster:scott/SECRET@orcl,images,raster": "georaster:@orcl,images,raster",
    "geor:scott,SECRET,orcl,images": "geor:,orcl,images",
    "OCI:scott/SECRET/SECRET@host:1521/orcl": "OCI:@host:1521/orcl",
    "scott/SECRET@db.example.org": "db.example.org",
    "GDAL_HTTP_HEADERS=Authorization: Bearer SECRET": "GDAL_HTTP_HEADERS=",
    "X-Api-Key: SECRET": "",
    '{"client_secret": "SECRET"}': "{}",
    "<GDAL_WMS><UserPwd>me:SECRET</UserPwd></GDAL_WMS>": "<GDAL_WMS><UserPwd></UserPwd></GDAL_WMS>",
}


@pytest.mark.parametrize(("text", "public"), SPELLINGS.items())
def test_a_secret_is_taken_out_and_the_rest_stays(text, public):
    assert redacted(text) == redacted(public) == public
    assert redacted(f"Cannot open {text} today.") == f"Cannot open {public} today."


@pytest.mark.parametrize("address", [text for text, public in SPELLINGS.items() if public.endswith(FILE)])
def test_a_signed_file_keeps_its_name(address):
    assert (display_name(address), stem(address)) == ("a.tif", "a")


@pytest.mark.parametrize(
    "text",
    [
        "Is it cloud? Then set 2 = 3.",
        "tiles/a@2x.tif",
        "/home/me@work/scene",
        r"C:\secret project\token.tif",
        "C:/data/me@work/scene",
        "http://127.0.0.1:8000/tiles/a@2x.tif",
        "secret_valley.tif: took B2, B3 (reflectance).",
        '<MDI key="wavelength">490</MDI>',
    ],
)
def test_what_holds_no_secret_is_left_alone(text):
    assert redacted(text) == text

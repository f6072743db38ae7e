import pytest


@pytest.fixture(params=["0", "1"], ids=["tuned", "pure"])
def path(request):
    """The environment that selects the C modules, or their Python twins."""
    return {"LOGPP_PURE": request.param}

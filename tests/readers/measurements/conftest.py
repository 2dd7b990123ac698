import pytest

from gridhelm_cosim.readers.measurements import IrradianceSource, LoadSource, read_irradiance, read_loads


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as a file; a path passes through."""

    def save(content):
        if not isinstance(content, str | bytes):
            return str(content)
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save


@pytest.fixture
def irradiance(saved):
    def read(content, duration=2, arrays=(1, 8), **keys):
        return read_irradiance(IrradianceSource(file=saved(content), **keys), arrays, duration)

    return read


@pytest.fixture
def loads(saved):
    def read(content, duration=1, **keys):
        base_load_mw = {1: 0.0, 7: 30.0, 4: 20.0, 5: 150.0}
        return read_loads(LoadSource(file=saved(content), **keys), base_load_mw, 100.0, duration)

    return read

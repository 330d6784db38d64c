import pytest

import contreg as cr


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
        return cr.Samples.read(path, **options)

    return read

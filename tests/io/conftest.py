import pandas as pd
import pytest


@pytest.fixture
def save(tmp_path):
    """Writes text, bytes or a frame under a relative name, and returns the path."""

    def save(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save

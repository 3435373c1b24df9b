from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
MODELS = ROOT / "tests" / "models"
BIRTHS, OUTBREAK, TIMING = (MODELS / f"{name}.toml" for name in ("births", "outbreak", "timing"))
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the third-party data in ../shared/data is not here")

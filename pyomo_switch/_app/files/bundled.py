"""The example problems that come with the package."""

from pathlib import Path


def bundled_models() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[2]
    # An editable install keeps no copy beside the code, and reads the checkout's own files.
    folder = package / "_models" if (package / "_models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}

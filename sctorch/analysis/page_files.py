"""A result's page as a file of its own."""

from pathlib import Path

from sctorch.errors import InputError
from sctorch.page import Page
from sctorch.store.files import whole_file


def write_page(page: Page, path: Path) -> None:
    """The file appears whole or not at all."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'report.html'}.")
    with whole_file(path) as file:
        file.write(page.html().encode())

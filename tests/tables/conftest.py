from tests.support.files import in_empty_folder  # noqa: F401

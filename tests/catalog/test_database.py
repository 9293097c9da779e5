import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from node.catalog import Catalog, CatalogError
from node.catalog.tables import Base
from tests.support.gateway import image

pytestmark = pytest.mark.both_databases


def test_the_migrations_build_what_the_models_describe(open_gateway):
    with open_gateway().site.catalog.read() as connection:
        context = MigrationContext.configure(connection, opts={"compare_type": False})
        assert compare_metadata(context, Base.metadata) == []


def test_a_later_release_s_database_is_left_alone(open_gateway):
    catalog = open_gateway().site.catalog
    with catalog.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(CatalogError, match="later release"):
        catalog.upgrade()


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "junk.sqlite").write_text("junk" * 100)
    with pytest.raises(CatalogError, match=r"junk\.sqlite cannot be used: file is not a database"):
        Catalog(f"sqlite:///{tmp_path}/junk.sqlite").upgrade()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_text_and_number_can_be_recorded(open_gateway):
    gateway = open_gateway()
    dataset = image(
        PatientName="A\0B" + "x" * 9000, SeriesInstanceUID="1." * 4000 + "1", InstanceNumber="9" * 12
    )
    gateway.receive(dataset)
    (instance,) = gateway.site.instances_named(dataset.StudyInstanceUID)
    assert (instance.number, instance.rows) == (None, 4)

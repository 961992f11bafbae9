from nearsift.index.model.documents import Document
from nearsift.index.model.queries import Query


def documents(sets):
    return [Document(name, tokens=list(members)) for name, members in sets.items()]


def hits(store, name="c", **query):
    return [(hit.id, hit.score) for hit in store.search(name, [Query(**query)])[0].hits]


def settle(store):
    while store.maintain():
        pass


def exported(store, name="c"):
    return [document for page in store.export(name) for document in page]


def disjoint(first, end):
    """Documents that each match only themselves."""
    return documents({str(n): range(10 * n, 10 * n + 10) for n in range(first, end)})

"""A URL either does what it says, or is refused with the cause."""

import traceback
from urllib.parse import quote

import pytest

from benchmarks import redis_servers
from nearsift.index.model.errors import InvalidRequestError, StorageError
from nearsift.index.storage.redis.store import RedisStore
from tests.index.helpers import disjoint, exported

SECRET = "hunter2"


def write_and_read(url):
    with RedisStore(url, background=False) as store:
        store.check()
        store.upsert("c", disjoint(0, 2))
        assert exported(store) == disjoint(0, 2)


def failure_of(url, kind):
    """Return the error's message, having checked that not even a traceback shows the password."""
    with pytest.raises(kind) as caught:
        write_and_read(url)
    assert SECRET not in "".join(traceback.format_exception(caught.value))
    return caught.value.message


@pytest.mark.parametrize(
    ("ending", "database"),
    [
        ("", "db0"),
        ("/", "db0"),
        ("/3", "db3"),
        ("/3/", "db3"),
        ("/3\n", "db3"),
        ("?db=3", "db3"),
        ("/03?db=3", "db3"),
        ("/3?password=&decode_responses=False&encoding=UTF8", "db3"),
        ("?socket_timeout=9.5&socket_connect_timeout=9&socket_keepalive=no", "db0"),
        ("?health_check_interval=30&socket_read_size=4096&client_name=search", "db0"),
    ],
)
def test_the_data_goes_to_the_database_that_the_url_names(redis, ending, database):
    write_and_read(redis.url + ending)
    assert list(redis.ask("INFO", "keyspace")) == [database]


def test_the_address_and_options_may_all_be_in_the_query(redis):
    with RedisStore(f"REDIS://?host=127.0.0.1&port={redis.port}&client_name=search") as store:
        store.check()
        assert store.place == f"Redis on 127.0.0.1:{redis.port}"
        assert b"name=search " in redis.ask("CLIENT", "LIST")


def test_an_option_that_nearsift_sets_itself_is_ignored_with_a_warning(redis, caplog):
    write_and_read(f"{redis.url}?protocol=3&max_connections=1")
    assert caplog.messages == [
        f"The Redis URL's option {name} is ignored: nearsift sets it itself."
        for name in ("protocol", "max_connections")
    ]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("localhost:6379", "should start with redis://"),
        ("http://:SECRET@localhost", "should start with redis://"),
        ("unix://:SECRET@/run/redis.sock", "Unix socket"),
        ("redis://:SECRET@NODE/db3", "not a database number"),
        ("redis://NODE/1/2", "not a database number"),
        ("redis://NODE/-1", "not a database number"),
        ("redis://NODE/1?db=2", "two different values for db"),
        ("redis://NODE?db=1&db=2", "two different values for db"),
        ("redis://NODE?port=1", "two different values for port"),
        ("redis://:other@NODE?password=SECRET", "two different values for password"),
        ("redis://NODE?db=three", "bad db"),
        ("redis://NODE#3", "has a #"),
        ("redis://localhost:0", "bad port"),
        ("redis://localhost:65536", "from 1 to 65535"),
        ("redis://localhost:1,localhost:2", "one port"),
        ("redis://localhost,localhost", "bad host"),
        ("redis://.localhost", "bad host"),
        ("redis://[::1", "host that cannot be read"),
        ("redis://NODE?ssl=true", "start the URL with rediss://"),
        ("redis://NODE?ssl", "start the URL with rediss://"),
        ("redis://NODE?ssl_cert_reqs=none", "Start the URL with rediss://"),
        ("redis://:SECRET@NODE?timeout=3", "Use socket_timeout"),
        ("redis://:SECRET@NODE?colour=red", "unknown option 'colour'"),
        ("redis://NODE?connection_class=x", "unknown option 'connection_class'"),
        ("redis://NODE?decode_responses=true", "binary values"),
        ("redis://NODE?encoding=latin-1", "should be utf-8"),
        ("redis://NODE?socket_timeout=soon", "bad socket_timeout"),
        ("redis://NODE?socket_timeout=0", "bad socket_timeout"),
        ("redis://NODE?socket_timeout=nan", "bad socket_timeout"),
        ("redis://NODE?socket_connect_timeout=inf", "bad socket_connect_timeout"),
        ("redis://NODE?socket_read_size=0", "bad socket_read_size"),
        ("redis://NODE?socket_keepalive=flase", "true or false"),
        ("redis://NODE?client_name=two+words", "bad client_name"),
        ("rediss://NODE?ssl_cert_reqs=CERT_NONE", "required, optional or none"),
        ("rediss://NODE?ssl_ca_certs=missing.pem", "bad ssl_ca_certs"),
        ("rediss://NODE?ssl_ca_data=é", "bad ssl_ca_data"),
        ("rediss://NODE?ssl_ciphers=rot13", "bad ssl_ciphers"),
        ("rediss://NODE?ssl_min_version=1.2", "771 for TLS 1.2"),
        ("rediss://NODE?ssl_include_verify_flags=__doc__", "bad ssl_include_verify_flags"),
        ("rediss://NODE?ssl_validate_ocsp=maybe", "bad ssl_validate_ocsp"),
        (f"rediss://NODE?ssl_keyfile={quote(__file__)}", "without ssl_certfile"),
        (f"rediss://NODE?ssl_certfile={quote(__file__)}&ssl_password=SECRET", "cannot be loaded"),
        # Passwords with a delimiter that is not percent-encoded.
        ("redis://:SECRET", "percent-encode"),
        ("redis://:SECRET/x@NODE", "percent-encode"),
        ("redis://:1/SECRET@NODE", "percent-encode"),
        ("redis://:1#SECRET@NODE", "percent-encode"),
        ("redis://:1?SECRET@NODE", "percent-encode"),
        ("redis://:1?SECRET=x@NODE", "percent-encode"),
        ("redis://:SECRET?x@NODE", "percent-encode"),
        ("redis://:[SECRET]@NODE", "percent-encode"),
        ("redis://:SECRET\N{ACCOUNT OF}@NODE", "percent-encode"),
        ("redis://NODE?password=x&SECRET", "percent-encode"),
        ("redis://:SECRET%ff@NODE", "%25"),
    ],
)
def test_a_url_that_cannot_be_followed_is_refused_with_the_cause(redis, url, cause):
    url = url.replace("NODE", f"127.0.0.1:{redis.port}").replace("SECRET", SECRET)
    # Opening a store makes no connection, so a URL that slipped through would reach nothing.
    with pytest.raises(InvalidRequestError) as caught:
        RedisStore(url, background=False).close()
    assert cause in caught.value.message
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_password_may_hold_any_character(redis_program):
    password = "a/b?c#d@e:f%41 +&[é]"
    encoded = quote(password, safe="")
    with redis_servers.single(program=redis_program) as node:
        node.ask("ACL", "SETUSER", "u@1", "on", f">{password}", ">p@ss:w%rd", "~*", "+@all")
        address = node.url.removeprefix("redis://")
        write_and_read(f"redis://u%401:{encoded}@{address}")
        write_and_read(f"redis://{address}?username=u@1&password={encoded}")
        write_and_read(f"redis://u@1:p@ss:w%rd@{address}")
        wrong = f"redis://u%401:{SECRET}@{address}"
        assert "invalid username-password" in failure_of(wrong, StorageError)


def test_a_redis_that_repeats_the_password_does_not_have_it_shown(redis_program):
    with redis_servers.single("--rename-command", "AUTH", "", program=redis_program) as node:
        url = node.url.replace("//", f"//:{SECRET}@")
        assert "unknown command 'AUTH'" in failure_of(url, StorageError)


def test_a_database_that_redis_does_not_have_is_named(redis):
    assert "database 99 was refused" in failure_of(f"{redis.url}/99", StorageError)


def test_a_sentinel_is_not_taken_for_a_redis(redis_program, tmp_path):
    # A Sentinel must have a file to keep its state in, and takes it as the first argument.
    state = tmp_path / "sentinel.conf"
    state.touch()
    sentinel = tmp_path / "sentinel"
    sentinel.write_text(f'#!/bin/sh\nexec "{redis_program}" "{state}" --sentinel "$@"\n')
    sentinel.chmod(0o755)
    with redis_servers.single(program=str(sentinel)) as node:
        assert "names a Sentinel" in failure_of(node.url, StorageError)

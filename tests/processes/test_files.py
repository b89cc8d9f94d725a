import datetime
import io
import json
import os
import zipfile
import zoneinfo
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from tests.helpers import ROOT, any_process, seeds

X = ag.models.ar(0.5, 1.0, 3)
HOURS = pd.date_range("2020-10-25 01:00", periods=3, freq="h", tz="Europe/Berlin", name="hour")
TIMES = [
    HOURS,
    HOURS.tz_convert("dateutil/Asia/Tokyo"),
    HOURS.tz_convert(datetime.timezone(datetime.timedelta(hours=-3))),
    HOURS.tz_convert("UTC").as_unit("s"),
    HOURS - HOURS[0],
    pd.bdate_range("2020-01-01", periods=3, freq="C", holidays=["2020-01-02"]),
    pd.date_range("2020-01-01", periods=3, freq=pd.DateOffset(months=1, days=1)),
    pd.period_range("2020Q1", periods=3, freq="Q-MAR"),
    pd.period_range("2020", periods=3, freq="Y"),
    pd.RangeIndex(1, 7, 2, name=("a", 1)),
    pd.Index(["Jan", "Feb", "März"]),
    pd.Index([1, 2, 3], dtype="Int32"),
    pd.CategoricalIndex(list("bca"), list("bcad"), ordered=True),
    pd.interval_range(0, 3),
    pd.MultiIndex.from_arrays([HOURS, list("abc")]),
    [0.1, 1 / 3, 1e300],
    ["a", "bb", "c"],
    list(HOURS),
    [t.astimezone(zoneinfo.ZoneInfo("Europe/Berlin")) for t in HOURS.to_pydatetime()],
    list(HOURS.date),
    np.array(["2020-01", "2020-02", "2020-03"], "M8[M]"),
]


def written(x_or_xs):
    file = io.BytesIO()
    ag.save(file, x_or_xs)
    return file.getvalue()


def read(content):
    return ag.load(io.BytesIO(content))


def edited(content, header=lambda header: header, **members):
    arrays = dict(np.load(io.BytesIO(content))) | members
    text = json.dumps(header(json.loads(arrays["adaptedgeom"].tobytes())))
    file = io.BytesIO()
    np.savez(file, **arrays | {"adaptedgeom": np.frombuffer(text.encode(), np.uint8)})
    return file.getvalue()


@given(seeds)
def test_numbers_and_storage_come_back_exactly(seed):
    x = any_process(np.random.default_rng(seed))
    y = read(written(x))
    assert_array_equal(y.factor, x.factor)
    assert_array_equal(y.mean, x.mean)
    for ours, theirs in zip(x.state_space or (), y.state_space or (), strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize("times", TIMES, ids=lambda times: type(times).__name__)
def test_labels_come_back_exactly(times):
    try:
        list(times)
    except AttributeError:
        pytest.skip("pandas 2 cannot list dates in the zones of some dateutil installations")
    x = X.with_labels(names="π", times=times)
    y = read(written(x))
    assert (y.names, type(y.times), list(y.times)) == (("π",), type(x.times), list(x.times))
    assert list(map(str, y.times)) == list(map(str, x.times))
    if isinstance(times, pd.Index):
        assert y.times.names == times.names
        assert y.times.dtype == times.dtype or "tzfile" in str(times.dtype)
        if type(getattr(times, "freq", None)) is not pd.DateOffset:
            assert getattr(y.times, "freq", None) == getattr(times, "freq", None)


@pytest.mark.parametrize("fold", [0, 1])
@pytest.mark.parametrize("minutes", [120, 60, 53])
def test_a_zone_covering_its_own_offset_keeps_the_instant(minutes, fold):
    class LikePytz(datetime.tzinfo):
        zone = "Europe/Berlin"

        def utcoffset(self, moment):
            return datetime.timedelta(minutes=minutes)

    repeated_hour = datetime.datetime(2020, 10, 25, 2, 30, tzinfo=LikePytz(), fold=fold)
    [key] = read(written({repeated_hour: X}))
    assert key.isoformat() == repeated_hour.isoformat()


def test_containers_and_keys_come_back(tmp_path):
    keys = ["a/b", 1990, 0.5, None, ("US", 1), pd.Period("2020Q1"), HOURS[0], datetime.date.min]
    ag.save(tmp_path / "models", dict.fromkeys(keys, X))
    assert list(ag.load(tmp_path / "models")) == keys
    assert [x.n_times for x in read(written((X, X.window(0, 1))))] == [3, 1]
    assert (read(written([])), read(written({}))) == ([], {})
    assert len(written(ag.models.ar(0.5, 1.0, 10_000))) < 90_000


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "x.npz"
    ag.save(path, X)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ag.save(path, [X, X])
    with pytest.raises(TypeError, match=r"x_or_xs\[1\] must be a process"):
        ag.save(path, [X, 3])
    with pytest.raises(TypeError, match="cannot be saved"):
        ag.save(path, {object(): X})
    assert ag.distance(ag.load(path), X) == 0
    assert os.listdir(tmp_path) == ["x.npz"]


def test_a_bad_file_is_told_apart():
    content, plain = written(X), io.BytesIO()
    np.savez(plain, factor=X.factor)
    for length in 0, 3, 40, len(content) // 2, len(content) - 1:
        with pytest.raises(ValueError, match="truncated"):
            read(content[:length])
    for foreign in b"id,t,x", plain.getvalue(), plain.getvalue()[:99]:
        with pytest.raises(ValueError, match="foreign"):
            read(foreign)
    with pytest.raises(ValueError, match="version 2.*newer.*upgrade"):
        read(edited(content, lambda header: header | {"version": 2}))
    for members in {"0/0/loading": np.ones((1, 2, 1))}, {"0/mean": np.array([[{}]])}:
        with pytest.raises(ValueError, match="damaged"):
            read(edited(content, **members))


def test_a_changed_byte_is_never_misread():
    content = written(X)
    for place in range(0, len(content), 3):
        spoiled = bytearray(content)
        spoiled[place] ^= 0x55
        try:
            assert ag.distance(read(bytes(spoiled)), X) == 0
        except ValueError as error:
            assert any(word in str(error) for word in ("damaged", "truncated", "foreign"))


def test_a_declared_size_is_checked_before_it_is_allocated():
    source, file = zipfile.ZipFile(io.BytesIO(written(X))), io.BytesIO()
    with zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(
                name, source.read(name).replace(b"(3, 1), }" + b" " * 12, b"(3000000000000, 1), }")
            )
    with pytest.raises(ValueError, match="damaged.*declares the shape"):
        read(file.getvalue())


def test_arrays_saved_by_hand_still_load(tmp_path):
    x = ag.models.arma(0.5, 0.3, 1.0, 5, intercept=1.0, start="stationary")
    np.savez(tmp_path / "x.npz", *x.state_space, mean=x.mean, factor=x.factor)
    with np.load(tmp_path / "x.npz") as saved:
        matrices = (saved[f"arr_{i}"] for i in range(3))
        long = ag.FilteredGaussian.from_state_space(
            *matrices, mean=saved["mean"], own_filtration=False
        )
        assert ag.distance(long, x) == 0
        assert ag.distance(ag.FilteredGaussian(saved["factor"], saved["mean"]), x) < 1e-14


def test_a_file_of_version_1_opens_for_ever():
    """Never write this file again."""
    xs = ag.load(ROOT / "tests/data/version_1.npz")
    assert list(xs) == ["dense", 1990, ("stationary", False), pd.Period("2020Q1")]
    dense, system, discrete, continuous = xs.values()
    assert_array_equal(dense.factor, [[1, 2, 0, 0], [3, 4, 5, 6]])
    assert_array_equal(dense.mean, [[0.1], [0.2]])
    assert list(map(str, dense.times)) == list(map(str, HOURS[1:]))
    assert (dense.names, dense.times.name, dense.times.freqstr) == (
        ("load",),
        "hour",
        pd.offsets.Hour().freqstr,
    )
    assert_allclose(system.factor, [[1.5, 0, 0], [0.5, 2, 0], [0.1875, 0.625, 2.5]])
    assert system.times.equals(pd.period_range("1990Q1", periods=3, freq="Q"))
    assert system.state_space.transition.shape == (3, 2, 2)
    expected = ag.stationary.var([[0.5, 0.1], [0, 0.3]], np.eye(2), [1, 2], names=["gdp", "cpi"])
    assert (discrete.names, ag.distance(discrete, expected)) == (expected.names, 0)
    assert ag.distance(continuous, ag.stationary.ornstein_uhlenbeck(2, 3)) == 0


def test_a_read_only_file_is_kept(tmp_path):
    path = tmp_path / "kept.npz"
    path.write_bytes(b"old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        ag.save(path, ag.models.ar(0.5, 1.0, 3))
    assert path.read_bytes() == b"old"


def test_a_pipe_is_written_to(tmp_path):
    x, pipe = ag.models.ar(0.5, 1.0, 3), tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        loaded = pool.submit(ag.load, pipe)
        ag.save(pipe, x)
        assert ag.distance(loaded.result(10), x) == 0
    assert pipe.is_fifo()


MODELS = [ag.models.ar(coef, 1.0, 3) for coef in (0.1, 0.3, 0.6, 0.9)]


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: ag.barycenter(MODELS), r"save result\.process"),
        (lambda: ag.spline(MODELS, range(4)), r"its values curve\(t\)"),
        (lambda: ag.geodesic(*MODELS[:2]), r"its values curve\(t\)"),
        (lambda: ag.stats.regress(MODELS, [0, 1, 2, 3]), "its predict returns"),
        (lambda: ag.stats.frechet_variance(MODELS), r"save its \.barycenter\.process"),
        (lambda: ag.stats.reduce_scenarios(MODELS, 2, rng=0), r"save its \.processes"),
        (lambda: 3.0, "holds only processes"),
    ],
)
def test_the_advice_fits_what_was_given(make, advice):
    with pytest.raises(TypeError, match=advice):
        ag.save(io.BytesIO(), make())


def test_a_list_with_keys_comes_back_as_a_list(rng):
    def saved(keys):
        file, series = io.BytesIO(), pd.Series(list(rng.normal(size=(2, 30))), keys)
        ag.save(file, ag.learning.VARModels(1).fit_transform(series))
        loaded = ag.load(io.BytesIO(file.getvalue()))
        assert isinstance(loaded, list)
        return list(ag.pairwise_distances(loaded, as_frame=True))

    assert saved(["a", "a"]) == ["a", "a"]
    with pytest.warns(UserWarning, match="without its keys"):
        assert saved([Path("a"), Path("b")]) == [0, 1]


@pytest.mark.parametrize(
    "key",
    [
        np.datetime64("2020-03"),
        datetime.timedelta(1, 2, 3),
        datetime.datetime(2020, 1, 2, 3, fold=1),
        datetime.datetime(2020, 1, 2, 3, tzinfo=HOURS.tz_convert("dateutil/Asia/Tokyo").tz),
    ],
)
def test_times_and_durations_as_keys(key):
    [found] = read(written({key: X}))
    assert found == key
    assert type(found) is type(key)


def test_a_zone_without_a_name_is_refused():
    class Nameless(datetime.tzinfo):
        def utcoffset(self, moment):
            return moment and datetime.timedelta(hours=1)

    with pytest.raises(TypeError, match="has no name to save"):
        written({datetime.datetime(2020, 1, 1, tzinfo=Nameless()): X})


def test_mistaken_arguments_of_save(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist; create it"):
        ag.save(tmp_path / "absent" / "x.npz", X)
    with pytest.raises(IsADirectoryError, match="give the name of a file"):
        ag.save(tmp_path, X)
    with pytest.raises(TypeError, match="path must be a file name"):
        ag.save(3.0, X)
    with pytest.raises(TypeError, match="with the path first"):
        ag.save(X, "x.npz")
    with pytest.raises(ValueError, match="repeats a key"):
        written(pd.Series([X, X], ["a", "a"]))


def test_saving_again_keeps_the_mode_of_the_file(tmp_path):
    path = tmp_path / "x.npz"
    ag.save(path, X)
    path.chmod(0o640)
    ag.save(path, X)
    assert path.stat().st_mode & 0o777 == 0o640


def with_record(**changes):
    return lambda header: header | {"processes": [header["processes"][0] | changes]}


RANGE = {"type": "index", "names": [None], "form": "range", "range": [0, 99, 1]}


@pytest.mark.parametrize(
    ("x", "changes", "message"),
    [
        (X, {"0/mean": np.full((3, 1), np.nan)}, "0/mean is not finite"),
        (X, {"0/mean": np.zeros(3)}, "wrong type or shape"),
        (X, {"0/0/loading": np.ones((2, 1, 1))}, "matrices of process 0 do not fit"),
        (ag.FilteredGaussian(np.eye(3)), {"0/factor": np.eye(2)}, "factor and the mean"),
        (ag.stationary.ar(0.5, 1.0), {"0/0/transition": np.full((1, 1, 1), 2.0)}, "process 0"),
        (X, {"header": lambda header: header | {"version": "1"}}, "format version is '1'"),
        (X, {"header": lambda header: header | {"container": "set"}}, "container is unknown"),
        (X, {"header": with_record(storage="sparse")}, "storage of process 0 is unknown"),
        (X, {"header": with_record(times={"type": "colour"})}, "unknown kind of label"),
        (X, {"header": with_record(times=RANGE)}, "more labels than times"),
        (
            X,
            {"header": with_record(times={"type": "array", "dtype": "c16", "items": [1]})},
            "labels cannot have the type",
        ),
    ],
)
def test_content_that_does_not_fit_is_damage(x, changes, message):
    with pytest.raises(ValueError, match=f"is damaged: .*{message}"):
        read(edited(written(x), **changes))


def test_a_lack_of_memory_is_not_damage(monkeypatch):
    def refuse(what, shape, remedy):
        raise MemoryError(f"{what} {shape}")

    content = written(X)
    size = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist())
    monkeypatch.setattr("adaptedgeom.processes.files._archive.check_memory", refuse)
    with pytest.raises(MemoryError, match=f"the file's arrays .{size // 8},"):
        read(content)


def rezipped(content, name, data, compression=zipfile.ZIP_STORED):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for member in old.namelist():
            new.writestr(member, data if member == name else old.read(member), compression)
    return result.getvalue()


def as_member(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_a_member_shorter_than_its_shape_is_damage():
    short = as_member(np.zeros((3, 1)))[:-8]
    with pytest.raises(ValueError, match=r"damaged.*not what it holds"):
        read(rezipped(written(X), "0/mean.npy", short))


def test_a_member_may_not_expand_without_limit():
    content = rezipped(written(X), "0/mean.npy", bytes(10**7), zipfile.ZIP_BZIP2)
    with pytest.raises(ValueError, match="more data than it holds"):
        read(content)


def test_a_dict_is_refused_if_its_keys_cannot_be_saved():
    with pytest.raises(TypeError, match="cannot be saved"):
        written({Path("a"): X})


def test_a_zone_that_names_only_its_file_is_saved_by_that_name():
    class LikeDateutil(datetime.tzinfo):
        def utcoffset(self, moment):
            return moment and datetime.timedelta(hours=9)

        def __repr__(self):
            return "tzfile('/usr/share/zoneinfo/Asia/Tokyo')"

    [key] = read(written({datetime.datetime(2020, 1, 1, tzinfo=LikeDateutil()): X}))
    assert (key.isoformat(), key.tzinfo.key) == ("2020-01-01T00:00:00+09:00", "Asia/Tokyo")


def test_a_file_that_was_compressed_afterwards_still_loads():
    content = rezipped(written(X), None, None, zipfile.ZIP_DEFLATED)
    assert ag.distance(read(content), X) == 0

import hashlib
import runpy
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pooch
import pytest
from scipy.linalg import logm

from jaxlim import datasets, preprocess
from jaxlim.data.series import as_series
from jaxlim.errors import FileError

CONTENT = b"a,b\n1,2\n"
SOURCE = datasets._Source("folder/table.csv", "remote.csv", hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback stand-in for the host, with an empty cache and an empty JAXLIM_DATA."""
    (tmp_path / "remote.csv").write_bytes(CONTENT)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("JAXLIM_DATA", str(tmp_path / "local"))
        monkeypatch.setattr(pooch.core.time, "sleep", lambda seconds: None)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def test_a_download_is_cached(server, tmp_path):
    assert datasets._fetch(SOURCE).read_bytes() == CONTENT
    (tmp_path / "remote.csv").unlink()
    assert datasets._fetch(SOURCE) == tmp_path / "cache" / SOURCE.name


def test_a_download_is_tried_again(server, monkeypatch):
    answers = [lambda self: self.send_error(503)] * 2 + [SimpleHTTPRequestHandler.do_GET]
    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", lambda self: answers.pop(0)(self))
    assert datasets._fetch(SOURCE).read_bytes() == CONTENT and not answers


def test_a_changed_download_is_refused(server, tmp_path):
    (tmp_path / "remote.csv").write_bytes(b"other")
    with pytest.raises(FileError, match="SHA256"):
        datasets._fetch(SOURCE)
    assert not (tmp_path / "cache" / SOURCE.name).exists()


def test_offline(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(FileError, match=r"FOLDER/XRO_indices_oras5\.nc.*JAXLIM_DATA"):
        datasets.enso()


def test_the_local_folder_comes_first_and_is_checked(server, tmp_path):
    path = tmp_path / "local" / SOURCE.name
    path.parent.mkdir(parents=True)
    path.write_bytes(CONTENT)
    assert datasets._fetch(SOURCE) == path
    path.write_bytes(CONTENT[:-1])
    with pytest.raises(FileError, match="damaged"):
        datasets._fetch(SOURCE)


def test_make_data_copies_the_data_and_nothing_else_from_the_cache(server, tmp_path):
    (tmp_path / "cache/compiled").mkdir(parents=True)
    (tmp_path / "cache/compiled/program-cache").write_bytes(b"code")
    fetch_data = runpy.run_path(str(Path(__file__).parents[1] / ".ci/fetch-data"))["main"]
    folder = tmp_path / "local"
    fetch_data(folder, [SOURCE])
    assert [path for path in folder.rglob("*") if path.is_file()] == [folder / SOURCE.name]
    assert (folder / SOURCE.name).read_bytes() == CONTENT


def test_make_data_knows_every_source():
    single = {value for value in vars(datasets).values() if isinstance(value, datasets._Source)}
    assert single < set(datasets._SOURCES)


def test_the_records_for_forcing(data_folder):
    """Well-known events fall in the right months."""
    assert str(datasets.nino34().Nino34.idxmax())[:7] == "2015-11"
    assert datasets.global_temperature().temperature.loc["1880-01-01"] == -0.2
    volcanic = datasets.volcanic_forcing().volcanic
    assert volcanic.loc["1950":].idxmin().year in (1991, 1992)  # Pinatubo
    annual = datasets.forcings().loc["1950":]
    means = volcanic.loc["1950":].resample("YS").mean()
    assert means.index.equals(annual.index)
    assert np.corrcoef(means, annual.volcanic)[0, 1] > 0.99


def test_the_weather_is_at_the_times_of_the_meters(data_folder):
    weather = datasets.campus_weather()
    assert weather.index.equals(datasets.campus().index)
    assert weather.sunshine.groupby(weather.index.hour).mean().idxmax() in (11, 12, 13)


def test_enso(data_folder):
    frame = datasets.enso()
    assert frame.shape == (526, 2) and datasets.enso(smooth=False).shape == (528, 2)
    x = frame.to_numpy()
    assert x.dtype == np.float64
    C, K = x.T @ x / len(x), x[3:].T @ x[:-3] / (len(x) - 3)
    A = logm(K @ np.linalg.inv(C)) / 3
    np.testing.assert_allclose(A.ravel(), [-0.0746, 0.1408, -0.1621, -0.0002], atol=1e-3)

    raw = datasets.oras5().loc[:"2022", ["Nino34", "WWV"]]
    steps = [preprocess.RunningMean(3), preprocess.ZScore()]
    np.testing.assert_allclose(preprocess.fit(steps, raw).transform(raw).dropna(), x, atol=1e-12)


def test_oras5(data_folder):
    series = as_series(datasets.oras5())
    assert (series.values.shape, series.time_unit) == ((552, 10), "month")
    assert series.layout.units[:2] == ("C", "m")


def test_campus(data_folder):
    frame = datasets.campus()
    assert frame.shape == (103 * 24, 15) and (frame > 0).all(axis=None)
    assert as_series(frame).time_unit == "hour"
    pipeline = preprocess.fit(["cycle", "zscore", "eof=0.9"], frame)
    assert len(pipeline.explained_variance) == 7
    assert datasets.campus(None, None)["b101"].isna().sum() == 235


def test_sst(data_folder):
    field = datasets.sst()
    pipeline = preprocess.fit(["cycle", "trend", "eof=10"], field)
    back = pipeline.inverse(pipeline.transform(field))
    assert back.attrs["units"] == "°C" and back.isnull().equals(field.isnull())
    assert float((back - field).std()) < 0.3

"""Where each published file lives, and its checksum."""

from __future__ import annotations

from sc_sbm.datasets._fetch import DataFile

GUO = DataFile(
    "guo2010/guo_qpcr.csv",
    "sods/ods/f62e5b8397d00eece211852e0b778d6d8f5c5e0f",
    "datasets/guo_qpcr.csv",
    "80bb8dd8593c98b0b53b54fcc1afd191900cc3d8cfcff8cdb9a0f42f9340badc",
)
BARGAJE = DataFile(
    "bargaje2017/bargaje_ct.csv",
    "CABSEL/CALISTA/af734bc422bbc00f7019e8f50a8460ec6540a4d9",
    "CALISTA-MATLAB/EXAMPLES/BARGAJE/1-BARGAJE_6days_NORM_CT_vlaues_data_type_1_format_data_1_clusters_5.csv",
    "22f76b3a95296a655ae9e60615f5edc3787eeb7e90b55a3caa0f95a10e7f83d7",
)
COOK_CELLS = DataFile(
    "cook2020/emt.csv",
    "zhenyiizhang/DeepRUOTv2/6b9594b8308e8b15a3f3567cc8e1bde014b0745f",
    "data/emt.csv",
    "820eca0ca6a9b8c5aba970dda04052b2e2ea4489b712b948559fe5cd185a8294",
)
COOK_TIMES = DataFile(
    "cook2020/AE_EMT_time.csv",
    "yutongo/TIGON/1ed92cfcc250415fc01b4d344a308b0680cc9635",
    "EMT_data/AE_EMT_time.csv",
    "45d9a094e64d8a14c3193e9baae307fe89d5b92f798d659cb731fcc9a431ffbb",
)
WEINREB = DataFile(
    "weinreb2020/test_adata_preprocessed.h5ad",
    "AllonKleinLab/cospar/ca54cad8a9db9a72152ba8a8b6d67d57eace4acb",
    "tests/data/test_adata_preprocessed.h5ad",
    "3c9a5d728f402ff2b87cfecb3cd6639a7fa342fe3a7d44ad57ac526a5ef674af",
)

_MSCI_SHA256 = {
    (50, 2): "ba7cc587e6df22382099e8592939e188b1fe32681a71640473058719f56f1bf4",
    (50, 3): "3b427bff70dfae37e3c4793d3ae9b3493c96a88cb507518e41387b7eeca62f94",
    (50, 4): "db70a163f9ae8ec7ae26ea41a330f0de814facc97d1928f14e00cc3fa48a741b",
    (50, 7): "b8409dad032f03afba90ffd7762e49a6413b0b2ef8bfc3304a46ea143536bc07",
    (100, 2): "85000b25eb6b7ae5c7daf7ad17e995741e8a76f25771d5716ccb539d3d22ad55",
    (100, 3): "5a4fdcbb076b2f25b2e823b87d92deccacf29d702f3ac32835490e7db10b59c8",
    (100, 4): "04cd3ba804006ee72413aab33c90b6d977eb3a4e4a38127445a46625436fe524",
    (100, 7): "4a422acef3226958035c72e87ca7d1644d86f4efbb29be2c0bea67fc1e93b24e",
}


def msci_file(n_pcs: int, day: int) -> DataFile:
    """Describe the array of one day."""
    name = f"full_cite_pcas_{n_pcs}_day_{day}.npy"
    commit = "ngushchin/LightSB/70aa4ee5826ccefbbba644bcf831c32a994ceb76"
    return DataFile(f"msci/{name}", commit, f"data/{name}", _MSCI_SHA256.get((n_pcs, day)))

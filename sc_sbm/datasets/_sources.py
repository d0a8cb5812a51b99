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
EMBRYOID_CELLS = DataFile(
    "moon2019/data.npy",
    "BasisResearch/wasserstein-residuals/70e098c7250e1f8ff2994bbce750a449d932bc25",
    "data/RNA_PCA_5/data.npy",
    "3d7b48827a12689f29dc41bbc4673430c8ee26431250ce20010bab1903c686de",
)
EMBRYOID_TIMES = DataFile(
    "moon2019/sample_labels.npy",
    "BasisResearch/wasserstein-residuals/70e098c7250e1f8ff2994bbce750a449d932bc25",
    "data/RNA_PCA_5/sample_labels.npy",
    "8e97086b3b69aae3add4d72e1d9f69fc6d73c433c10c988ac7e794a339d4b7c4",
)
GENE_NETWORK = DataFile(
    "gene_network/simulation_no_interact.csv",
    "zhenyiizhang/CytoBridge-NeurIPS/db53686d95c8967418235e50a71e4e7fc5ea6403",
    "data/simulation_no_interact.csv",
    "d41e3bcd94ff55383264461f2eed048780dbea8faffb77011cff9b8dce231d10",
)
LARRY_FATES = DataFile(
    "larry2020/F_obs.csv",
    "scDiffEq/LARRY-dataset/3966ea5ee85057a4bb9b19e6f2e21d95ee5304be",
    "larry/tasks/fate_prediction/F_obs.csv",
    "0c719d18b95333e7d8fea0a3bb60a6ec385b3769f23f071c2c7c4f44011be656",
)

PACKER = [
    DataFile(
        f"packer2019/worm_embryo_{part}.rds",
        "cole-trapnell-lab/monocle3/1336cc97d053d46322148947a3375e2beb2f8652",
        f"inst/extdata/worm_embryo/worm_embryo_{part}.rds",
        sha256,
    )
    for part, sha256 in {
        "coldata": "425ee0efdad1af38e18dee109e1a371b5ebefd85365abd5c81e6daa7b57fd6e3",
        "rowdata": "e93a2ff0f404b0b71a76e75b6c0c23d6deb5ddc196cca9fc333912a747b30950",
        "expression_matrix": "79fef2d296a982a537ea925728b14e4b779bf162536d23f181fa6f711a5f198a",
    }.items()
]

_LARRY_SHA256 = {
    "embs_initial_train.npy": "19985d82042ef19faa5ecdc6f321c630f5426000803d20dcfa45685d7f330537",
    "embs_initial_val.npy": "c1fe4d839b1f4a97059fb9ef6f938c8cbfd1fa072ce1b493ac4932ff29ebb18a",
    "embs_initial_test.npy": "cd42faab22cf342d0e212f76b5f92349125ccb2b1939324670b1073062cdede3",
    "embs_final_train.npy": "beafdedbd759370eed13702678a53b8ab102dc0fc349195de4e2a6c08a1825d0",
    "embs_final_val.npy": "c356135984923d02da388707d5c721c14d04ad3b84b8d174a3a37c89036ed317",
    "embs_final_test.npy": "a363264a3d95c1ffd68da66721f1cfcd1b0cd2d2f126102afbf0abba40f511fd",
    "infos_initial_train.csv": "5e4fd1b078a491f1344ab726c42f34da9255e264f7671692783e349c0b34c939",
    "infos_initial_val.csv": "92ebefe8fef4b43cc0123158b8d334f978013a79fe74f6230aa574dd4588f54c",
    "infos_initial_test.csv": "dcbbac821cc0988ebd69105445a3504d864bfc253fdb8c36cbeb9825e0c55408",
    "infos_final_train.csv": "c9247cd10dc5b13e9c6c6d9054597b7e165579980a3c6d891a8b1beb18a3d15f",
    "infos_final_val.csv": "ed38a84415688ab49244d9dd117be14910ee8f373f0b5b519409d6f1ef766eb2",
    "infos_final_test.csv": "9ff985136e750a090fc25e2002b77f76dc8b552475644c2e5a86737c3ac131ff",
}
_LARRY_PARTS = [
    DataFile(
        f"larry2020/statephate_{part}",
        "vsomnath/aligned_diffusion_bridges/3dd14f438f23e19ba69253cc8f2034748393e8f9",
        f"reproducibility/statephate/data/statephate_{part}",
        sha256,
    )
    for part, sha256 in _LARRY_SHA256.items()
]
LARRY_CELLS, LARRY_LABELS = _LARRY_PARTS[:6], _LARRY_PARTS[6:]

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

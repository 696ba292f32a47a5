"""The tables that particular tools write, and what can be done to their values."""

import gzip

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import structdca as sd
from structdca.errors import InputError, StructDCAWarning

pytestmark = pytest.mark.filterwarnings("error::structdca.errors.StructDCAWarning")

EXPECTED = {"g1": {"a": 5, "b": 7, "c": 30}, "g2": {"a": 39, "b": 0, "c": 38}}
SERIES = """\
!Series_title\t"A "quoted" study"
!Series_summary\t"It has commas, and; more"

!Sample_title\t"first"\t"second"\t"third"
!Sample_geo_accession\t"a"\t"b"\t"c"
!Sample_characteristics_ch1\t"age: 61"\t"er status: +"\t"age: 47; stage: II"
!Sample_characteristics_ch1\t"er status: -"\t""\t"er status: NA"
!series_matrix_table_begin
"ID_REF"\t"a"\t"b"\t"c"
"g1"\t5\t7\t30
"g2"\t39\t0\t38
!series_matrix_table_end
"""
WRITTEN_BY = {
    "featureCounts": '# Program:featureCounts v2.0.3; Command:"featureCounts" "-a" "genes.gtf"\n'
    "Geneid\tChr\tStart\tEnd\tStrand\tLength\ta\tb\tc\n"
    "g1\t1\t10\t90\t+\t81\t5\t7\t30\ng2\t1;1\t200;400\t300;500\t+;+\t202\t39\t0\t38\n",
    "featureCounts, through R": '"","Geneid","Chr","Start","End","Strand","Length","a","b","c"\n'
    '"1","g1","1","10","90","+",81,5,7,30\n"2","g2","2","200","300","-",101,39,0,38\n',
    "cBioPortal": "Hugo_Symbol\tEntrez_Gene_Id\ta\tb\tc\ng1\t11\t5\t7\t30\ng2\t\t39\t0\t38\n",
    "cBioPortal, retyped": "c,b,a,Entrez Gene ID,Hugo Symbol\n30,7,5,11,g1\n38,0,39,12,g2\n",
    "GISTIC": "Hugo_Symbol\tEntrez_Gene_Id\tCytoband\ta\tb\tc\n"
    "g1\t11\t1p36\t5\t7\t30\ng2\t12\t2q1\t39\t0\t38\n",
    "GEO": SERIES,
}
COUNTED_BY = {
    "STAR": "gene\ta\tb\tc\nN_unmapped\t9\t9\t9\nN_multimapping\t8\t8\t8\nN_noFeature\t7\t7\t7\n"
    "N_ambiguous\t6\t6\t6\ng1\t5\t7\t30\ng2\t39\t0\t38\n",
    "STAR, pasted": "id\ta\tid\tb\tid\tc\nN_unmapped\t9\tN_unmapped\t9\tN_unmapped\t9\n"
    "g1\t5\tg1\t7\tg1\t30\ng2\t39\tg2\t0\tg2\t38\n",
    "HTSeq": "\ta\tb\tc\ng1\t5\t7\t30\ng2\t39\t0\t38\n__no_feature\t9\t9\t9\n__ambiguous\t1\t1\t1\n",
    "HTSeq with symbols": "\t\ta\tb\tc\ng1\tAAA\t5\t7\t30\ng2\tBBB\t39\t0\t38\n__no_feature\t\t9\t9\t9\n",
    "old HTSeq": "a\tb\tc\ng1\t5\t7\t30\ng2\t39\t0\t38\nno_feature\t9\t9\t9\nambiguous\t1\t1\t1\n",
    "HTSeq, turned by R": ",g1,g2,X__no_feature\na,5,39,9\nb,7,0,9\nc,30,38,9\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data.txt"):
        (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("tool", WRITTEN_BY)
def test_the_columns_that_describe_genes_are_no_samples(saved, tool):
    assert sd.read_dataset(saved(WRITTEN_BY[tool], "data.txt.gz")).to_frame().to_dict() == EXPECTED


@pytest.mark.parametrize("tool", COUNTED_BY)
def test_the_totals_of_unassigned_reads_are_no_genes(saved, tool):
    with pytest.warns(StructDCAWarning, match="belong to no gene"):
        assert sd.read_dataset(saved(COUNTED_BY[tool])).to_frame().to_dict() == EXPECTED


def test_tables_pasted_with_their_genes_in_different_orders_are_refused(saved):
    text = "id\ta\tid\tb\ng1\t5\tg2\t0\ng2\t39\tg1\t7\ng3\t1\tg3\t2\n"
    with pytest.raises(InputError, match=r"line 2.*'g1'.*'g2'"):
        sd.read_dataset(saved(text), features_in_rows=True)


def test_a_series_matrix_has_its_own_phenotypes(saved):
    about = sd.read_dataset(saved(SERIES)).annotations
    np.testing.assert_array_equal(about["age"], [61, np.nan, 47])
    assert about["er status"].fillna("none").tolist() == ["-", "+", "none"]
    assert about.loc["c", ["stage", "title"]].tolist() == ["II", "third"]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        (SERIES.partition("!series_matrix_table_end")[0], "series.txt", "cut short"),
        (SERIES.replace('"g1"\t5\t7\t30\n"g2"\t39\t0\t38\n', ""), "series.txt", "supplementary file"),
        ("Hugo_Symbol\tStart_Position\tTumor_Sample_Barcode\ng1\t5\ta\n", "data.txt", "each mutation"),
        ("##fileformat=VCFv4.2\n", "calls.vcf.gz", "plink2 --vcf"),
        ("chr1\t10\t20\n", "peaks.bed", "intervals"),
        ("a,b\n", "cells.h5ad", "not an HDF5 file"),
    ],
)
def test_files_that_hold_no_matrix_are_refused(saved, text, name, message):
    with pytest.raises(InputError, match=message):
        sd.read_dataset(saved(text, name))


def test_a_gene_without_a_symbol_goes_by_its_id_and_repeats_are_kept_or_merged(saved):
    path = saved(WRITTEN_BY["cBioPortal"] + "\t13\t1\t2\t3\n\t\t4\t4\t4\ng1\t14\t6\t6\t6\n")
    with pytest.warns(StructDCAWarning) as caught:
        assert sd.read_dataset(path).features.tolist() == ["g1", "g2", "13", "g1 (2)"]
        assert sd.read_dataset(path, collapse="max").to_frame()["g1"].tolist() == [6, 7, 30]
    assert "on lines 5" in str(caught[1].message)


@pytest.mark.parametrize("heading", ["GSM1001,GSM1002", "TCGA.A1.A0SD.01,TCGA.A2.A04N.01"])
def test_accessions_in_the_header_are_samples(saved, heading):
    assert sd.read_dataset(saved(f",{heading}\ng1,1,2\ng2,3,4\ng3,5,6\n")).shape == (2, 3)


def test_counts_with_points_for_thousands_are_noticed(saved):
    path = saved(WRITTEN_BY["featureCounts"].replace("\t30\n", "\t1.230\n"))
    with pytest.warns(StructDCAWarning, match="1.230"):
        sd.read_dataset(path)
    assert sd.read_dataset(path, decimal=",").to_frame().at["c", "g1"] == 1230


def test_a_bed_file_counts_first_alleles(saved, tmp_path):
    pytest.importorskip("bed_reader")
    # Two bits a sample, from the lowest: 00 is two copies, 10 one, 11 none, and 01 missing.
    (tmp_path / "study.bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b11_10_00, 0b00_01_11]))
    saved("1\trs1\t0\t10\tA\tG\r\n2\t.\t0\t20\tC\tT", "study.bim")
    saved("f 1 0 0 1 2\ng 1 0 0 2 -9\ng 2 0 0 0 1\n\n", "study.fam")
    found = sd.read_dataset(tmp_path / "study")
    np.testing.assert_array_equal(found.values, [[2, 0], [1, np.nan], [0, 2]])
    assert found.features.tolist() == ["rs1", "2:20:C:T"] and found.samples.tolist() == ["f_1", "g_1", "g_2"]
    assert found.annotations["PHENOTYPE"].cat.codes.tolist() == [1, -1, 0]
    saved("1\trs1\t0\t10\tA\tG\n", "study.bim")
    with pytest.raises(InputError, match="1 variants of its"):
        sd.read_dataset(tmp_path / "study.bed")


def test_a_fam_file_of_another_length_is_noticed_within_a_byte(saved, tmp_path):
    calls = np.random.default_rng(0).integers(0, 3, (6, 30)).astype(float)
    pytest.importorskip("bed_reader").to_bed(bed := tmp_path / "study.bed", calls)
    lines = [f"f i{number} 0 0 1 2\n" for number in range(7)]
    saved("".join(["FID IID PAT MAT SEX PHENOTYPE\n", *lines[:6]]), "study.fam")
    np.testing.assert_array_equal(sd.read_dataset(bed).values, calls)
    saved("".join(lines[1:6]), "study.fam")
    with pytest.raises(InputError, match="more samples than the 5"):
        sd.read_dataset(bed)
    saved("".join(lines), "study.fam")
    with pytest.warns(StructDCAWarning, match="a line too many"):
        sd.read_dataset(bed)
    with pytest.raises(InputError, match="End its name with"):
        sd.read_dataset(bed.rename(tmp_path / "study.dat"))


def test_symbols_that_became_dates_are_noticed(saved):
    with pytest.warns(StructDCAWarning, match="'2-Sep'"):
        sd.read_dataset(saved(WRITTEN_BY["cBioPortal"] + "2-Sep\t4735\t1\t2\t3\n"))


@pytest.mark.parametrize(
    "text",
    [
        "ENSG00000000001\tAAA\nENSG00000000002\tBBB\n",
        "Gene name,Gene stable ID\nAAA,ENSG00000000001\nBBB,ENSG00000000002\n,ENSG00000000003\n",
        '"","ENSEMBL","ENTREZID","SYMBOL"\n"1","ENSG00000000001",7,"AAA"\n"2","ENSG00000000002",8,"BBB"\n',
        "^Annotation\n!Annotation_platform = GPL1\n#ID = ID\n!platform_table_begin\n"
        "ID\tGene title\tGene symbol\n"
        "ENSG00000000001\tfirst\tAAA///MIR1\nENSG00000000002\tsecond\tBBB\nENSG00000000003\t\t---\n"
        "!platform_table_end\n",
    ],
)
def test_an_id_map_translates_the_names_that_it_has(saved, text):
    data = saved("id,a,b\nENSG00000000001.4,1,2\nENSG00000000002.11,3,4\nENSG00000000003.1,5,6\n")
    found = sd.read_dataset(data, id_map=saved(text, "map.txt"))
    assert found.features.tolist() == ["AAA", "BBB", "ENSG00000000003.1"]


def test_an_id_map_of_other_names_is_refused(saved):
    with pytest.raises(InputError, match="none of the features' names"):
        sd.read_dataset(saved(WRITTEN_BY["cBioPortal"]), id_map=saved("x\ty\nu\tv\n", "map.txt"))


@pytest.fixture(params=["dense", "sparse"])
def prepared(request, tmp_path):
    """Read a matrix from an npz file, and give it back as a dense table."""

    def read(values, names="abcd", **options):
        path = tmp_path / "X.npz"
        arrays = {"X": values}
        if request.param == "sparse":
            scipy.sparse.save_npz(path, scipy.sparse.csr_array(values))
            arrays = dict(np.load(path))
        np.savez(path, **arrays, feature_names=list(names))
        found = sd.read_dataset(path, **options)
        assert scipy.sparse.issparse(found.values) == (request.param == "sparse")
        return found.to_frame()

    return read


def test_normalizing_gives_log_counts_per_million(prepared):
    counts = np.random.default_rng(0).poisson([0.5, 3, 40, 900], (6, 4))
    expected = np.log2(1 + 1e6 * counts / counts.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(prepared(counts, normalize=True), expected)
    with pytest.raises(InputError, match="negative"):
        prepared(-counts, normalize=True)
    with pytest.raises(InputError, match="no counts"):
        prepared(counts * (np.arange(6) > 0)[:, None], normalize=True)
    with pytest.warns(StructDCAWarning, match="logarithms already"):
        prepared(expected, normalize=True)


def test_gaps_are_dropped_or_imputed_and_counted(prepared):
    table = pd.DataFrame({"a": [1, 0, 3], "b": [np.nan, 0, 6], "c": np.nan, "d": [0, 2, 0]}, dtype=float)
    with pytest.warns(StructDCAWarning, match="Dropped 2 of the 4"):
        pd.testing.assert_frame_equal(prepared(table.to_numpy(), missing="drop"), table.dropna(axis=1))
    with (
        pytest.warns(StructDCAWarning, match="Dropped 1 of the 4"),
        pytest.warns(StructDCAWarning, match="Imputed 1 missing"),
    ):
        found = prepared(table.to_numpy(), missing="impute")
    pd.testing.assert_frame_equal(found, table.fillna(table.mean()).drop(columns="c"))


@pytest.mark.parametrize("how", ["max", "mean", "sum"])
def test_repeats_are_merged_as_pandas_would(prepared, how):
    random = np.random.default_rng(1)
    values = random.normal(size=(8, 7)) * (random.random((8, 7)) < 0.6)
    expected = pd.DataFrame(values, columns=list("babcbad")).T.groupby(level=0, sort=False).agg(how).T
    pd.testing.assert_frame_equal(prepared(values, "babcbad", collapse=how), expected)


def test_raw_counts_get_a_warning(saved):
    data = sd.read_dataset(saved(WRITTEN_BY["featureCounts"]))
    with pytest.warns(StructDCAWarning, match="raw counts"):
        sd.fit(data, [1.0, 2.5, 4.0])


def rearranged(text, order, delimiter="\t"):
    rows = (line.split(delimiter) for line in text.splitlines())
    return "".join(delimiter.join(row[at] for at in order) + "\n" for row in rows)


@pytest.mark.parametrize("heading", ["gene", "", "V1"])
@pytest.mark.parametrize("order", [[3, 2, 1, 0], [1, 0, 2, 3]])
def test_the_genes_of_a_count_table_may_be_in_any_column(saved, heading, order):
    with pytest.warns(StructDCAWarning, match="belong to no gene"):
        found = sd.read_dataset(saved(rearranged(COUNTED_BY["STAR"].replace("gene", heading), order)))
    assert found.to_frame().to_dict() == EXPECTED and found.kind == "counts"


def test_genes_last_with_no_header_or_in_parquet(saved, tmp_path):
    text = rearranged(COUNTED_BY["STAR"], [1, 2, 3, 0])
    pd.read_csv(saved(text), sep="\t").to_parquet(tmp_path / "counts.parquet")
    with pytest.warns(StructDCAWarning, match="belong to no gene|read as data"):
        assert sd.read_dataset(tmp_path / "counts.parquet").to_frame().to_dict() == EXPECTED
        found = sd.read_dataset(saved(text.partition("\n")[2])).to_frame()
    assert found.to_dict("list") == {"g1": [5, 7, 30], "g2": [39, 0, 38]}


def test_genes_are_samples_if_the_response_is_a_column(saved):
    found = sd.read_dataset(saved("y,x,gene\n1,2,ENSG00000000001\n3,4,ENSG00000000002\n"), annotations="y")
    assert found.annotations["y"].tolist() == [1, 3]


CLINICAL = (
    "#Patient\tSample\tAge\tSite\n#Who it is\tWhich it is\tIn years\tWhere it was\n"
    "#STRING\tSTRING\tNUMBER\tSTRING\n#1\t1\t1\t1\nPATIENT_ID\tSAMPLE_ID\tAGE\tSITE\n"
    "p1\ts1\t61\tlung\np2\ts2\t47\tskin\n"
)


@pytest.mark.parametrize("order", [[3, 2, 1, 0], [2, 0, 3, 1], [0, 2, 3, 1], [1, 2, 3], [3, 2, 0]])
def test_clinical_columns_may_be_in_any_order(saved, order):
    expected = {"s1": 61, "s2": 47} if 1 in order else {"p1": 61, "p2": 47}
    assert sd.read_table(saved(rearranged(CLINICAL, order)))["AGE"].to_dict() == expected


RAW = "FID IID PAT MAT SEX PHENOTYPE rs1_A rs2_G\nf 1 0 0 1 3.5 0 1\ng 1 0 0 2 -9 2 0\n"


@pytest.mark.parametrize(
    "text",
    [
        "\x1b[32m" + RAW.replace("\n", "\x1b[0m\n"),
        RAW.replace("IID", "\x1b[01;31m\x1b[KIID\x1b[m\x1b[K"),
        RAW.replace(RAW[:29], RAW[:29].lower()),
        rearranged(RAW, range(7, -1, -1), " "),
        rearranged(RAW, [0, 1, 2, 3, 4, 6, 7, 5], " "),
    ],
    ids=["coloured lines", "coloured by grep", "lower case", "reversed", "phenotype last"],
)
def test_a_raw_file_keeps_its_pedigree_apart(saved, text):
    found = sd.read_dataset(saved(text, "study.raw"))
    assert found.to_frame().to_dict() == {"rs1_A": {"f_1": 0, "g_1": 2}, "rs2_G": {"f_1": 1, "g_1": 0}}
    np.testing.assert_array_equal(found.annotations.rename(columns=str.upper)["PHENOTYPE"], [3.5, np.nan])


def test_a_column_added_to_a_raw_files_pedigree_is_no_variant(saved):
    text = "FID IID PAT MAT SEX age_years PHENOTYPE rs1_A\nf a 0 0 1 61 3.5 0\ng b 0 0 2 47 1.5 2\n"
    found = sd.read_dataset(saved(text, "study.raw"))
    assert list(found.features) == ["rs1_A"] and found.annotations["age_years"].tolist() == [61, 47]

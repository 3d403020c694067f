import pytest

from scguide import io

EXPECTED = {"CD8 T": {"CD3", "CD8"}, "NK": {"CD56", "CD3-"}, "B": {"HLA-DR"}}


def read(text, tmp_path, known=()):
    (tmp_path / "markers.csv").write_text(text, encoding="utf-8")
    rows = io.read_rows(tmp_path / "markers.csv", None, spaces=False)
    found = io.read_markers(rows, tmp_path / "markers.csv", known.__contains__)
    return {name: {marker.rstrip("+") for marker in markers} for name, markers in found.items()}


@pytest.mark.parametrize(
    "text",
    [
        'cell_type,markers\nCD8 T,"CD3, CD8"\nNK,"CD56, CD3-"\nB,HLA-DR\n',
        "My panel\n\nCell type\tMarkers\tNote\nCD8 T\tCD3+CD8+\tsee paper\nNK\tCD3-CD56+\t\nB\tHLA-DR+\t\n",
        "population,markers\nCD8 T,CD3 CD8\nNK,CD3- CD56\nB,HLA-DR\n",
        ",gene,cluster\n0,CD3,CD8 T\n1,CD8,CD8 T\n2,CD56,NK\n3,CD3-,NK\n4,HLA-DR,B\n",
        "type,marker\nCD8 T,CD3\n,CD8\nNK,CD56\n,CD3-\nB,HLA-DR\n",
        "type,marker,sign\nCD8 T,CD3,+\nCD8 T,CD8,+\nNK,CD56,+\nNK,CD3,-\nB,HLA-DR,\n",
        "type,positive,negative\nCD8 T,CD3;CD8,\nNK,CD56,CD3\nB,HLA-DR,NA\n",
        ",p_val,avg_log2FC,cluster,gene\nCD3,0,2.1,CD8 T,CD3\nCD8,0,1,CD8 T,CD8\nCD56,0,3,NK,CD56\n"
        "CD3.1,0,-1.5,NK,CD3\nHLA-DR,0,0.5,B,HLA-DR\n",
        "group,names,logfoldchanges\nCD8 T,CD3,Inf\nCD8 T,CD8,1\nNK,CD56,1\nNK,CD3,-2\nB,HLA-DR,1e-01\n",
        "Cell type,Expressed,Not expressed\nCD8 T,CD3+/CD8+,\nNK,CD56,CD3\nB,HLA-DR,\n",
        "type,marker,weight\nCD8 T,CD3,1\nCD8 T,CD8,1\nNK,CD56,1\nNK,CD3,-1\nB,HLA-DR,1\n",
        "CD8 T,CD3,CD8\nNK,CD56,CD3-\nB,HLA-DR\n",
        "type,marker 1,marker 2\nCD8 T,CD3,CD8\nNK,CD56,CD3-\nB,HLA-DR,\n",
        "CD8 T,NK,B\nCD3,CD56,HLA-DR\nCD8,CD3-,\n",
        ",CD3,CD8,CD56,HLA-DR\nCD8 T,+,+,,\nNK,-,dim,++,\nB,,,,hi\n",
        "type,CD3,CD8,CD56,HLA-DR\nCD8 T,1,1,0,0\nNK,-1,0,1,0\nB,0,0,0,1\n",
        "CD3,CD8,type,CD56,HLA-DR,Notes\n1E+00,1.0,CD8 T,0,0,x\n-1,0,NK,1,0,\n0,0,B,0,1,\n0,1,Total,1,1,\n",
        "type,marker\nCD8 T,CD3\ncd8 t.,CD8\nNK,CD56\n\uff2e\uff2b,CD3-\nB,HLA-DR\n",
        "marker,CD8 T,NK,B\nCD3,pos,neg,\nCD8,pos,,\nCD56,,pos,\nHLA-DR,,,pos\n",
    ],
)
def test_each_shape_of_table(text, tmp_path):
    assert read(text, tmp_path) == EXPECTED


def test_the_querys_genes_show_which_way_a_table_lies(tmp_path):
    expected, genes = {"Astro": {"Aqp4", "Slc1a3"}, "Oligo": {"Mbp", "Plp1"}}, ("Aqp4", "Slc1a3", "Mbp", "Plp1")
    for text in ("Astro,Oligo\nAqp4,Mbp\nSlc1a3,Plp1\n", "Astro,Aqp4,Slc1a3\nOligo,Mbp,Plp1\n"):
        assert read(text, tmp_path, genes) == expected


def test_an_antigens_name_may_have_spaces(tmp_path):
    found = read('type,markers\nNK,"Granzyme B, CD56"\nEpithelial,Cytokeratin 19\n', tmp_path)
    assert found == {"NK": {"Granzyme B", "CD56"}, "Epithelial": {"Cytokeratin 19"}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type,markers\n", "two or more types"),
        ("Astro,Oligo\nAqp4,Mbp\nSlc1a3,Plp1\n", "no header that shows"),
        ("CD4,CD3,CD4\nCD8,CD3,CD8\n", "no header that shows"),
        (",Astro,Oligo\nAqp4,1,0\nMbp,0,1\n", "no header that shows"),
        ("type,CD3,CD19\nT,2.5,0.01\nB,0.02,3.1\n", "numbers"),
        ("tissueType,cellName,geneSymbolmore1\nImmune system,T,CD3\nImmune system,B,CD19\n", "no header that shows"),
        ("type,marker,is\nT,CD3,+\nB,CD3,-\n", "The column 'is'"),
        ("type,marker,positive\nT,CD3,TRUE\nB,CD3,FALSE\n", "The column 'positive'"),
        ("type,marker,without\nT,CD3,CD19\nB,CD19,CD3\n", "The column 'without'"),
        ("type,marker,sign\nT,CD3,1\nB,CD3,0\n", "'0' under 'sign'"),
        ("cell_type,subtype,markers\nT,CD4 T,CD4\nT,CD8 T,CD8\n", "has types in"),
        ("type,CD3,CD19\nT,+,-\nB,odd,+\n", "'odd' among its signs"),
        ("CD3\nCD4\n", "two or more types"),
        ("type,marker,sign\nT,CD3,maybe\nB,CD19,+\n", "'maybe' under 'sign'"),
        ("class,cluster,gene\nT,1,CD3\nB,2,CD19\n", "has types in 'class', 'cluster'"),
    ],
)
def test_mistakes(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(text, tmp_path)

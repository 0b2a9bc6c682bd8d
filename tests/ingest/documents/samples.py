"""Documents as bytes."""


def pdf(*pages, title=""):
    """Each page is a list of lines."""
    font = "<< /Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> >>"
    kids = " ".join(f"{4 + 2 * page} 0 R" for page in range(len(pages)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R >>",
        f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} >>",
        f"<< /Title ({title}) >>",
    ]
    for lines in pages:
        drawn = "BT /F 12 Tf 14 TL 40 750 Td " + " ".join(f"({line}) '" for line in lines) + " ET"
        own = f"/MediaBox [0 0 612 792] /Resources {font} /Contents {len(objects) + 2} 0 R"
        objects.append(f"<< /Type /Page /Parent 2 0 R {own} >>")
        objects.append(f"<< /Length {len(drawn)} >>\nstream\n{drawn}\nendstream")
    text, table = "%PDF-1.4\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(text):010} 00000 n \n"
        text += f"{number} 0 obj\n{body}\nendobj\n"
    trailer = f"<< /Size {len(objects) + 1} /Root 1 0 R /Info 3 0 R >>"
    return f"{text}{table}trailer\n{trailer}\nstartxref\n{len(text)}\n%%EOF\n".encode()


def section(topic):
    """Over half of a passage, where those are cut by their bytes."""
    return f"## {topic}\n\n" + " ".join([f"All about {topic}."] * (600 // (11 + len(topic))))


def sections(*topics):
    return "\n\n".join(map(section, topics))


def write(folder, files):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder

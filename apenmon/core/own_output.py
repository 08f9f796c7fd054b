"""Knows apenmon's own outputs by their content, including those of earlier versions.

A table is known by the start of its header, a page or a picture by a mark. Whatever has been
saved again by another program is the user's: a spreadsheet, for one, changes the line ends.
"""

import os
import re
import zlib
from pathlib import Path

_BYTES_READ = 2**15
"""From each end of a file."""
_PNG, _PNG_HEADER_BYTES = b"\x89PNG\r\n\x1a\n", 33
_PNG_MARK = b"tEXtSoftware\0apenmon"
_SVG_MARK = b"\n<!-- Made by apenmon -->\n"

_HEADERS = (
    "time_s,channel,quality,apen,r,apen_fixed,trend,",
    "time_s,channel,quality,m,rule,r,apen,shortfall\n",
    "time_s,rr_ms,label\n",
    "time_s,rr_ms,label,nn_ms\n",
    "time_s,clock,kind,text,name,value,unit,end_s",
    "range,channel,start_s,end_s,length_s,usable_percent,",
    # A study's
    "case,simulated,kind,channel,agent,",
    "case,simulated,indicator,against,expected,",
    "case,simulated,indicator,agent,ke0,",
    "case,simulated,epoch,m,r,",
    "case,simulated,time_s,centre_s,quality,",
    "indicator,against,expected,simulated,patients,",
    "indicator,agent,simulated,patients,ke0,",
    "indicator,against,simulated,auc,auc_low,",
    "indicator,against,simulated,patients,bias,",
    "first,second,against,simulated,patients,",
    # A comparison's
    "subject,condition,file,simulated,channel,",
    "indicator,condition,simulated,subjects,mean,",
    "indicator,first,second,simulated,test,",
    "indicator,test,subjects,p,p_holm,simulated",
    "where,question,test,subjects,difference,",
    "condition,simulated,r,apen,apen_low,",
)
_LEFT_OUT_HEADER, _LEFT_OUT_ENDING = b"subject,reason\n", "-left-out.csv"
_MARKS = (
    rb'\s*<!DOCTYPE html>.*<p class="eyebrow">apenmon \d',
    rb"%PDF.*/Author ?\(apenmon\)",
    rb"\x89PNG.{33}" + _PNG_MARK,
    rb".*" + _SVG_MARK + rb"\Z",
    # Simulated cases, their doses and their table.
    rb"0 {7}SIMULATED .{70}Startdate X X X apenmon SIMULATED seed=",
    rb"\xef\xbb\xbf# SIMULATED\ntime_s,drug,amount,unit\n",
    rb"\xef\xbb\xbffile,doses,age,weight,height,sex\n([^\n]+)\.edf\"?,\1-doses\.csv",
    # Version 0.1.0 left no mark on paper, so its charts and reports are known by their titles.
    rb"%PDF.*/Creator \((apenmon|\xfe\xff\0a\0p\0e\0n\0m\0o\0n)\)",
    rb"%PDF.*/Creator \(Matplotlib.*/Title \((SIMULATED: )?Case report: ",
    rb"%PDF.*/Creator \(Matplotlib.*/Title \(\xfe\xff.{,22}\0C\0a\0s\0e\0 \0r\0e\0p\0o\0r\0t",
    rb"<\?xml.{,600}<title>(apenmon</title>|(SIMULATED: )?Case report: )",
    rb"\x89PNG.{,200}(tEXt|iTXt)Title\0+(SIMULATED: )?Case report: ",
    # Its picture of a profile: 1105 by 728 pixels.
    rb"\x89PNG.{8}IHDR\0\0\x04\x51\0\0\x02\xd8.{13}tEXtSoftware\0Matplotlib",
)


def is_own_output(path: Path) -> bool:
    """Tell whether apenmon wrote this file as an output. A recording of a patient is none."""
    with path.open("rb") as file:
        content = file.read(_BYTES_READ)
        file.seek(max(len(content), file.seek(0, os.SEEK_END) - _BYTES_READ))
        content += file.read()
    if content.startswith(_LEFT_OUT_HEADER) and path.name.endswith(_LEFT_OUT_ENDING):
        # Anyone might write that header, so the comparison's first table must vouch for it.
        first = path.with_name(f"{path.name.removesuffix(_LEFT_OUT_ENDING)}-recordings.csv")
        return first.is_file() and is_own_output(first)
    if content.startswith(tuple(header.encode() for header in _HEADERS)):
        return not content.partition(b"\n")[0].endswith(b"\r")
    return any(re.match(mark, content, re.DOTALL) for mark in _MARKS)


def marked(content: bytes) -> bytes:
    """Mark a PNG or an SVG as ours. Pages get their mark from their templates."""
    if content.startswith(_PNG):
        size, check = (len(_PNG_MARK) - 4).to_bytes(4), zlib.crc32(_PNG_MARK).to_bytes(4)
        return content[:_PNG_HEADER_BYTES] + size + _PNG_MARK + check + content[_PNG_HEADER_BYTES:]
    return content + _SVG_MARK if content.rstrip().endswith(b"</svg>") else content

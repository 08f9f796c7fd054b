// Any page of report/model.py, on paper. It arrives as JSON, so its texts are never markup.
// The layout is "a4", "long" for one sheet of any length, or "chart" for one chart alone.
#let data = json(bytes(sys.inputs.page))

#let (ink, soft, grey, rule) = ("#1c2530", "#55606b", "#8a949e", "#dfe4e9").map(rgb)
#let (alert, alert-ground, shading) = ("#b3261e", "#fcefee", "#56b4e9").map(rgb)
#let text-width = 180mm
#let column-gap = 8pt
#let banner-inset = 5pt
#let most-cell-lines = 2
#let most-unsplit-rows = 8

// Fixed edges keep the lines evenly spaced, whatever fonts a line falls back on.
#set text(font: "DejaVu Sans", size: 7.5pt, fill: ink, top-edge: 0.8em, bottom-edge: -0.2em)
#set par(leading: 0.3em, spacing: 0.6em)
// By its author, a PDF is known as an earlier output that may be replaced.
#set document(author: "apenmon", title: if data.simulated { "SIMULATED: " } + data.title)

#let small(body) = text(size: 6.2pt, fill: soft, weight: "regular", body)
#let note(body) = text(size: 6.8pt, fill: soft, body)
#let tag(marked) = if marked.simulated { text(size: 6.2pt, fill: alert, strong(" SIMULATED")) }

// The words, where any that is wider than the room may break between its letters.
#let wrappable(words, width) = {
  let loosen(word) = if measure(word).width > width { word.clusters().join(sym.zws) } else { word }
  words.split(" ").map(loosen).join(" ")
}

// Running text, in which a number stays on the line of its unit.
#let prose(words) = context {
  let tied = words.replace(regex("\\d "), found => found.text.trim() + sym.space.nobreak)
  wrappable(tied, text-width - 2 * banner-inset)
}

// The words, cut with an ellipsis if they would take more than so many lines.
#let within-lines(words, lines) = layout(room => {
  let height(body) = measure(body, width: room.width).height
  let most = height((("x",) * lines).join("\n")) + 1pt
  let breakable = wrappable(words, room.width)
  if height(breakable) <= most { return breakable }
  let letters = breakable.clusters()
  let cut(count) = letters.slice(0, count).sum(default: "").trim() + "…"
  let (fitting, too-many) = (0, letters.len())
  while too-many - fitting > 1 {
    let count = calc.quo(fitting + too-many, 2)
    if height(cut(count)) <= most { fitting = count } else { too-many = count }
  }
  cut(fitting)
})

#let cell-body(cell, main) = {
  set text(weight: "bold") if cell.style in ("bold", "significant")
  set text(fill: soft, style: "italic") if cell.style == "reason"
  main
  tag(cell)
  if cell.beside != "" { small(" " + cell.beside) }
  for (number, line) in cell.below.enumerate() {
    if number > 0 or not cell.is_text { linebreak() }
    small(line)
  }
}

// The width that each column needs. A reason wraps between its words, and so may a heading.
#let own-widths(item, rows, count, wraps-head) = {
  let widths = (0pt,) * count
  for (number, row) in rows.enumerate() {
    let column = 0
    for cell in row {
      if cell.span == 1 {
        let wraps = cell.style == "reason" or (wraps-head and number == 0 and item.head != ())
        let own = measure(cell-body(cell, if wraps { cell.text.replace(" ", "\n") } else { cell.text }))
        widths.at(column) = calc.max(widths.at(column), own.width + column-gap + 0.1pt)
      }
      column += cell.span
    }
  }
  widths
}

// Each column's own width, and a share of what is spare. If those are too much, the head wraps,
// and then the columns of text share what the numbers leave.
#let column-widths(item, rows, count) = {
  let widths = own-widths(item, rows, count, false)
  if widths.sum() > text-width + column-gap { widths = own-widths(item, rows, count, true) }
  let spare = text-width + column-gap - widths.sum()
  if spare >= 0pt {
    let growing = if item.growing_columns == () { range(count) } else { item.growing_columns }
    for column in growing { widths.at(column) += spare / growing.len() }
    return widths
  }
  let texts = item.text_columns.sorted(key: column => widths.at(column))
  let room = spare + texts.map(column => widths.at(column)).sum(default: 0pt)
  for (done, column) in texts.enumerate() {
    widths.at(column) = calc.min(widths.at(column), calc.max(room / (texts.len() - done), 0.8in))
    room -= widths.at(column)
  }
  widths
}

#let show-table(item) = {
  set text(size: 7.2pt)
  let has-head = item.head != ()
  let rows = if has-head { (item.head, ..item.rows) } else { item.rows }
  let count = rows.first().map(cell => cell.span).sum()
  let show-cell(cell) = table.cell(
    colspan: cell.span,
    breakable: false,
    align: if cell.is_text { left } else { right },
    fill: shading.transparentize(100% - 60% * if cell.style == "significant" { 0.3 } else { cell.shade }),
    cell-body(cell, if cell.is_text { within-lines(cell.text, most-cell-lines) } else { cell.text }),
  )
  show table.cell.where(y: 0): set text(fill: soft) if has-head
  block(breakable: item.rows.len() > most-unsplit-rows, sticky: item.note != "", context {
    let widths = column-widths(item, rows, count)
    // A table that is still too wide has all its columns narrowed alike.
    pad(x: -column-gap / 2, table(
      columns: widths.map(width => width / 1pt * 1fr),
      inset: (x: column-gap / 2, y: 2.4pt),
      stroke: (_, y) => if has-head { (bottom: 0.45pt + if y == 0 { grey } else { rule }) },
      ..if has-head { (table.header(..item.head.map(show-cell)),) },
      ..item.rows.flatten().map(show-cell),
    ))
  })
  if item.note != "" { par(note(prose(item.note))) }
}

// Typst's reader of SVG loses letters when it changes font, so such labels are set here instead.
#let show-drawing(chart) = block(width: chart.width_in * 1in, height: chart.height_in * 1in, {
  if chart.svg == "" { return }
  let group = "<g id=\"" + sys.inputs.foreign_id
  let svg = chart.svg.replace(group, "<g display=\"none\"" + group.slice(2))
  image(bytes(svg), format: "svg", width: 100%, height: 100%, alt: chart.description)
  for label in chart.foreign_labels {
    let (x, y, width, height) = label.box.map(points => points * 1pt)
    let side = (left: left, center: center, right: right).at(label.side)
    let words = text(size: label.size * 1pt, fill: rgb(label.colour), label.text)
    let line = context box(width: measure(words).width, words)
    let turned = rotate(-label.degrees * 1deg, reflow: true, line)
    place(top + left, dx: x, dy: y, box(width: width, height: height, align(side + horizon, turned)))
  }
})

#let show-block(item) = if item.kind == "heading" {
  heading(level: item.level, item.text + tag(item))
} else if item.kind == "paragraph" {
  let body = {
    par(if item.lead != "" { strong(item.lead + " ") } + prose(item.text))
    list(..item.bullets.map(prose))
  }
  if item.style == "banner" {
    block(width: 100%, fill: alert-ground, inset: banner-inset, text(size: 8pt, fill: alert, body))
  } else if item.style == "note" { note(body) } else { body }
} else if item.kind == "table" {
  show-table(item)
} else if item.kind == "chart" {
  block(breakable: false, {
    scale(text-width / (item.width_in * 1in) * 100%, reflow: true, show-drawing(item))
    if item.has_caption { par(note(item.description)) }
  })
} else if item.kind == "code" {
  par(note(item.code))
} else if item.kind == "folded" {
  heading(level: 3, item.summary)
  for inner in item.blocks { show-block(inner) }
}

#let header = {
  set text(size: 15pt, weight: "bold")
  let stamp = if data.simulated { text(fill: alert, "SIMULATED") }
  let title = grid(columns: (1fr, auto), column-gutter: 12pt, within-lines(data.title, 1), stamp)
  block(inset: (bottom: 6pt), stroke: (bottom: 0.9pt + ink), title)
}

#let footer = note({
  if data.simulated {
    text(fill: alert)[SIMULATED data: it shows that the software runs, and says nothing about patients.]
    linebreak()
  }
  data.made_by + " · For research use only: this is not a medical device."
  if data.layout == "a4" {
    h(1fr)
    context [Page #counter(page).display() of #counter(page).final().first()]
  }
})

#if data.layout == "chart" {
  set page(width: auto, height: auto, margin: 0pt, fill: white)
  show-drawing(data.blocks.first())
} else {
  set page(
    width: 210mm,
    height: if data.layout == "a4" { 297mm } else { auto },
    margin: (x: (210mm - text-width) / 2, top: 1in, bottom: 0.7in),
    fill: white,
    header: header,
    header-ascent: 0.16in,
    footer: footer,
    footer-descent: 0.08in,
  )
  show heading: set block(above: 11pt, below: 5pt)
  show heading: set text(size: 8pt)
  show heading.where(level: 1): set text(size: 10pt)
  context [#metadata(counter(page).final().first()) <sheets>]
  if data.lead != "" { par(data.lead) }
  for item in data.blocks { show-block(item) }
}

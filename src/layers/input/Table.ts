import type { Encoding } from "./Encoding.js"
import { type Header, HeaderSearch } from "./Header.js"
import type { RawLine } from "./LineReader.js"
import * as OddRows from "./OddRows.js"
import { attempt, faultAt, InputError, type InputRecord, noField, type Records } from "./Record.js"
import { isBlank, type Row, RowReader } from "./RowReader.js"

export interface Table {
  /** `undefined` for an input with no rows. */
  readonly columns: ReadonlyArray<string> | undefined
  readonly headerLine?: number | undefined
  readonly records: Records
}

export interface Options {
  /** The format's own delimiter: the first to be tried, and the one that a record's `text` has. */
  readonly delimiter: string
  /** 1 if the first row is the header, and 0 if there is none. By default it is looked for. */
  readonly header: number | undefined
  /** Names that the header is expected to hold. */
  readonly names: ReadonlyArray<string>
  readonly notice: (message: string) => void
}

/** Lines kept while the header is looked for. Only empty rows or an unclosed quote take it this far. */
const MOST_HELD = 10_000

const FENCE = /^```\w*\s*$/

const recordMaker = (header: Header, columns: ReadonlyArray<string>, encoding: Encoding, options: Options) => {
  const { delimiter } = options
  const inspect = OddRows.watch(options.notice)
  const quote = (value: string): string =>
    value.includes(delimiter) || /["\r\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value

  return (row: Row): InputRecord => {
    const { cells, line } = row
    if (row.broken) throw new Error('text follows a closing quote. Inside quotes, write a quote as "".')
    if (cells.length < columns.length || !cells.slice(columns.length).every(isBlank)) {
      const hint = cells.length > columns.length ? ` Quote a value that holds ${JSON.stringify(header.delimiter)}.` : ""
      throw new Error(
        `it has ${cells.length} value(s), and the ${options.header === 0 ? "first row" : "header"} has ${columns.length}.${hint}`,
      )
    }
    const values = columns.map((_, at) => encoding.decode(cells[at] as string, line, true))
    inspect(line, values)
    return {
      line,
      text: values.length === 1 ? (values[0] as string) : values.map(quote).join(delimiter),
      json: () => JSON.stringify(Object.fromEntries(columns.map((name, at) => [name, values[at]]))),
      field: noField,
      values,
    }
  }
}

/** Reads as far as the header. Throws `InputError`. */
export const open = async (lines: AsyncGenerator<RawLine>, encoding: Encoding, options: Options): Promise<Table> => {
  const search = new HeaderSearch(options.delimiter, options.names, options.header !== undefined)
  const held: Array<RawLine> = []
  let found: Header | undefined
  let fenced = false
  while (found === undefined && held.length < MOST_HELD) {
    const next = await lines.next()
    if (next.done) break
    held.push(next.value)
    if (!FENCE.test(next.value.raw)) found = search.feed(next.value)
    else if (!fenced) {
      options.notice(`Line ${next.value.number} is a code fence, not a row. Such lines are skipped.`)
      fenced = true
    }
  }
  const header = found ?? search.end()
  const unclosed = (line: number): InputError => faultAt(line, "a quote is opened and never closed.")
  if (header === undefined) {
    const opened = held.find(({ raw }) => raw.includes('"') && !/^[,;\t" ]*$/.test(raw))
    if (opened !== undefined) throw unclosed(opened.number)
    if (held.length >= MOST_HELD) throw new InputError({ message: `The first ${MOST_HELD} lines hold no header.` })
    return { columns: undefined, records: (async function* () {})() }
  }
  const { cells, line, lastLine } = header.row
  const hasHeader = options.header !== 0
  if (header.doubtful) options.notice(`Line ${line} is taken as the header, and what is above it as a title.`)
  const named = hasHeader ? cells.slice(0, cells.findLastIndex((cell) => !isBlank(cell)) + 1) : cells
  const columns = attempt(line, () =>
    named.map((cell, at) => (hasHeader ? encoding.decode(cell, line, true).trim() : String(at + 1))),
  )
  if (columns instanceof InputError) throw columns
  const recordOf = recordMaker(header, columns, encoding, options)
  const spaced =
    named.length > 1 && named.every((cell, at) => /^ \S(.*\S)?$/.test(cell) === at > 0 && !cell.endsWith(" "))
  const reader = new RowReader(header.delimiter, spaced)

  async function* records(): Records {
    for (const source of [held.splice(0).slice(hasHeader ? lastLine : line - 1), lines]) {
      for await (const next of source) {
        if (fenced && !reader.isOpen && FENCE.test(next.raw)) continue
        const row = reader.feed(next)
        if (row === undefined || row.cells.every(isBlank)) continue
        // Files that were joined with `cat` repeat their header.
        if (
          hasHeader &&
          named.length > 1 &&
          named.every((cell, at) => cell === row.cells[at]?.replace(/^\xef\xbb\xbf/, ""))
        )
          continue
        yield attempt(row.line, () => recordOf(row))
      }
    }
    if (reader.isOpen) throw unclosed(reader.line)
  }
  return { columns, headerLine: line, records: records() }
}

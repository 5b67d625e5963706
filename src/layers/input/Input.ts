import { extname } from "node:path"
import { Encoding } from "./Encoding.js"
import * as JsonReader from "./JsonReader.js"
import * as LineReader from "./LineReader.js"
import type { Format, Records } from "./Record.js"
import * as Table from "./Table.js"

export interface Options {
  readonly format: Format
  /** Lines end in this, and every byte of them counts. */
  readonly delimiter?: string | undefined
  /** For a table: 1 if its first row is the header, and 0 if it has none. By default the header is looked for. */
  readonly header?: number | undefined
  /** An empty line is a record. */
  readonly keepEmpty?: boolean | undefined
  readonly encoding?: string | undefined
  /** Names that a table's header is expected to hold. */
  readonly names: ReadonlyArray<string>
  /** Told of each guess that could be wrong. */
  readonly notice: (message: string) => void
}

export interface Input {
  /** Of a table that has a header. */
  readonly columns?: ReadonlyArray<string> | undefined
  readonly headerLine?: number | undefined
  /** Read only as they are taken. Throws `InputError` when no more can be read. */
  readonly records: Records
}

const EXTENSIONS: Record<string, Format> = {
  ".csv": "csv",
  ".tsv": "tsv",
  ".tab": "tsv",
  ".jsonl": "jsonl",
  ".ndjson": "jsonl",
  ".json": "json",
}

export const formatOf = (path: string | undefined): Format => EXTENSIONS[extname(path ?? "").toLowerCase()] ?? "lines"

async function* exactly(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  for await (const chunk of chunks) yield chunk.toString("latin1")
}

/** Reads as far as a table's header. Throws `InputError`. */
export const open = async (chunks: AsyncIterable<Buffer>, options: Options): Promise<Input> => {
  const { format, delimiter, header, keepEmpty = false, names, notice } = options
  const encoding = new Encoding(options.encoding, notice)
  const texts = delimiter !== undefined && options.encoding === undefined ? exactly(chunks) : encoding.raw(chunks)
  if (format === "json") return { records: JsonReader.records(texts, encoding, notice) }
  if (format === "jsonl") return { records: JsonReader.lineRecords(texts, encoding, notice) }
  const lines = LineReader.split(texts, format === "lines" ? "lines" : "table", delimiter)
  if (format === "lines") return { records: LineReader.records(lines, encoding, keepEmpty) }
  return Table.open(lines, encoding, { delimiter: format === "tsv" ? "\t" : ",", header, names, notice })
}

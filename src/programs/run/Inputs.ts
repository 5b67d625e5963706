// Opens whatever the settings name as the input, and checks the command against it.
import * as Blocks from "../../layers/input/Blocks.js"
import * as Combinations from "../../layers/input/Combinations.js"
import * as Input from "../../layers/input/Input.js"
import { InputError, type Records, recordOfValues } from "../../layers/input/Record.js"
import { show } from "../../services/values/Text.js"
import { namesIn, type Shape } from "./PlaceholderSyntax.js"
import * as Placeholders from "./Placeholders.js"
import type { Settings } from "./RunSettings.js"

type Chunks = AsyncIterable<Buffer>
type Notice = (message: string) => void
type Opened = Shape & Input.Input

/** The files to open, in order. `undefined` is stdin. */
export const filesOf = ({ sources, input }: Settings): ReadonlyArray<string | undefined> =>
  sources.length === 0 ? [input] : sources.flatMap((source) => ("file" in source ? source.file : []))

/** Among several sources, one with nothing in it counts as one empty value, as in GNU parallel. */
async function* orEmpty(records: Records): Records {
  let any = false
  for await (const record of records) {
    any = true
    yield record
  }
  if (!any) yield recordOfValues(1, [""])
}

async function* unlessAllEmpty(records: Records, hasValues: () => boolean): Records {
  for await (const record of records) if (hasValues()) yield record
}

/** Lines, with `--colsep` and `--header` applied. */
const openLines = async (lines: Records, { colsep, header }: Settings): Promise<Opened> => {
  if (colsep === undefined) return { records: lines, width: 1 }
  const records = Combinations.split(lines, colsep)
  if (!header) return { records, spreads: true }
  const { done, value: first } = await records.next()
  if (first instanceof InputError) throw first
  return { records, spreads: true, columns: done ? undefined : Combinations.valuesOf(first) }
}

const combine = (sources: ReadonlyArray<Opened>, settings: Settings): Opened => {
  const linked: Array<Array<Records>> = []
  let hasValues = false
  async function* watched(records: Records): Records {
    for await (const record of records) {
      hasValues = true
      yield record
    }
  }
  sources.forEach(({ records }, index) => {
    if (index === 0 || !settings.sources[index]?.linked) linked.push([])
    linked.at(-1)?.push(orEmpty(watched(records)))
  })
  return {
    records: unlessAllEmpty(Combinations.product(linked.map(Combinations.zip)), () => hasValues),
    columns: settings.header ? sources.flatMap(({ columns = [""] }) => columns) : undefined,
    width: settings.colsep === undefined ? sources.length : undefined,
    spreads: true,
  }
}

const openRecords = async (files: ReadonlyArray<Chunks>, settings: Settings, notice: Notice): Promise<Opened> => {
  const { sources, format, block: size, maxArgs, delimiter = "\n", header = 0 } = settings
  if (settings.pipe) return { records: Blocks.of(files[0] as Chunks, { size, records: maxArgs, delimiter, header }) }
  const unread = [...files]
  const read = () => Input.open(unread.shift() as Chunks, { ...settings, names: namesIn(settings), notice })
  if (format !== "lines") {
    const input = await read()
    return { ...input, width: format.startsWith("json") ? 0 : input.columns?.length }
  }
  const opened: Array<Opened> = []
  for (const source of sources.length === 0 ? [{ file: settings.input }] : sources) {
    const lines =
      "values" in source ? Combinations.fromValues(source.values, settings.keepEmpty) : (await read()).records
    opened.push(await openLines(lines, settings))
  }
  return opened.length === 1 ? (opened[0] as Opened) : combine(opened, settings)
}

/** With `-n`, xargs takes each word of a line as an input, and GNU parallel takes the line. */
async function* notingBlanks(records: Records, notice: Notice): Records {
  let said = false
  for await (const record of records) {
    if (!said && !(record instanceof InputError) && /\S[ \t]+\S/.test(record.text)) {
      notice(
        `Line ${record.line} is one input, blanks included. To split it as xargs does, pipe it through: tr -s ' \\t' '\\n'`,
      )
      said = true
    }
    yield record
  }
}

/**
 * `files` are those of `filesOf`. With lines the command is checked before any input comes, and with a table once its
 * header has. Throws `InputError` or `InvalidOption`.
 */
export const open = async (files: ReadonlyArray<Chunks>, settings: Settings, notice: Notice) => {
  const input = await openRecords(files, settings, notice)
  const placeholders = Placeholders.make(settings, input)
  if (input.headerLine !== undefined && !placeholders.usesNames && settings.header === undefined) {
    notice(
      `Line ${input.headerLine} is taken as the header: ${show(input.columns?.join(", "))}. If it is data, give --no-header.`,
    )
  }
  const { maxArgs, repeatsWords, pipe, delimiter, format, sources } = settings
  const likeXargs =
    maxArgs && !repeatsWords && !pipe && !delimiter && !input.spreads && format === "lines" && sources.length === 0
  const records = likeXargs ? notingBlanks(input.records, notice) : input.records
  const { groupSize } = placeholders
  return { placeholders, records: groupSize === undefined ? records : Combinations.groups(records, groupSize) }
}

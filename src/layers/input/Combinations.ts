// Records of several numbered values, as GNU parallel makes them: from several sources, columns or neighbouring lines.
import { InputError, type InputRecord, type Records, recordOfValues } from "./Record.js"

/** What is kept in memory of the sources that are gone through more than once. */
const MOST_HELD = { values: 1_000_000, characters: 64 * 2 ** 20 }

type Item = InputRecord | InputError

export const valuesOf = (record: InputRecord): ReadonlyArray<string> => record.values ?? [record.text]

/** One record of all the values, or the first fault. */
const joined = (items: ReadonlyArray<Item>, line?: number): Item => {
  const records = items as ReadonlyArray<InputRecord>
  const fault = items.find((item) => item instanceof InputError)
  return fault ?? recordOfValues(line ?? records[0]?.line ?? 0, records.flatMap(valuesOf))
}

export async function* fromValues(values: ReadonlyArray<string>, keepEmpty: boolean): AsyncGenerator<Item> {
  for (const [index, value] of values.entries()) {
    if (keepEmpty || value.trim() !== "") yield recordOfValues(index + 1, [value])
  }
}

/** Cuts each record into values, without the white space around them. */
export async function* split(records: Records, separator: RegExp): AsyncGenerator<Item> {
  for await (const record of records) {
    if (record instanceof InputError) yield record
    else {
      const values = record.text.split(separator).map((value = "") => value.replace(/^[ \t\r\n]+|[ \t\r\n]+$/g, ""))
      yield recordOfValues(record.line, values)
    }
  }
}

/** The first records of all the sources together, then the second, until the shortest ends. */
export async function* zip(sources: ReadonlyArray<Records>): AsyncGenerator<Item> {
  const iterators = sources.map((source) => source[Symbol.asyncIterator]())
  for (;;) {
    const next = await Promise.all(iterators.map((iterator) => iterator.next()))
    if (next.some(({ done }) => done)) return
    yield joined(next.map(({ value }) => value))
  }
}

function* combinations(
  lists: ReadonlyArray<ReadonlyArray<Item>>,
  head: ReadonlyArray<Item>,
): Generator<ReadonlyArray<Item>> {
  const [first, ...rest] = lists
  if (first === undefined) yield head
  else for (const item of first) yield* combinations(rest, [...head, item])
}

/** Every combination, with the last source changing fastest. Only the first is read as it is needed. */
export async function* product([first, ...rest]: ReadonlyArray<Records>): AsyncGenerator<Item> {
  const lists: Array<Array<Item>> = []
  let [values, characters, count] = [0, 0, 0]
  for (const source of rest) {
    const list: Array<Item> = []
    for await (const item of source) {
      list.push(item)
      characters += item instanceof InputError ? 0 : item.text.length
      if (++values <= MOST_HELD.values && characters <= MOST_HELD.characters) continue
      const message = `The sources after the first are over the limit of ${MOST_HELD.values} values or 64 MiB. Put the largest source first.`
      throw new InputError({ message })
    }
    lists.push(list)
  }
  for await (const item of first ?? []) for (const items of combinations(lists, [item])) yield joined(items, ++count)
}

/** Each `size` records as one. A record that cannot be used spoils its group, so that later ones keep their places. */
export async function* groups(records: Records, size: number): AsyncGenerator<Item> {
  let group: Array<Item> = []
  for await (const record of records) {
    if (group.push(record) < size) continue
    yield joined(group)
    group = []
  }
  if (group.length > 0) yield joined(group)
}

import { faultAt, type InputRecord, recordOfValues } from "./Record.js"

/** Bytes in one block. It is held in memory, here and in the helper that feeds the command. */
export const LARGEST_BLOCK = 256 * 2 ** 20

export interface Options {
  /** A block ends at the last whole record before each multiple of this many bytes. */
  readonly size: number
  /** Or else, after this many records. */
  readonly records: number | undefined
  /** What ends a record. */
  readonly delimiter: string
  /** Records at the start that are repeated at the top of every block. */
  readonly header: number
}

/** For short lines, a loop is many times faster than a call of `indexOf` for each. */
const find = (bytes: Buffer, delimiter: Buffer, from: number): number => {
  if (delimiter.length > 1) return bytes.indexOf(delimiter, from)
  const byte = delimiter[0]
  for (let at = from; at < bytes.length; at++) if (bytes[at] === byte) return at
  return -1
}

/** Cuts bytes into blocks of whole records, each to be a command's stdin. Throws `InputError`. */
export async function* of(chunks: AsyncIterable<Buffer>, options: Options): AsyncGenerator<InputRecord> {
  const delimiter = Buffer.from(options.delimiter)
  let header: Buffer | undefined = options.header === 0 ? Buffer.alloc(0) : undefined
  /** The bytes from `start` to `read`, as offsets in the input. Its `records` whole records go as far as `end`. */
  let pending: Array<Buffer> = []
  let [start, end, read, records] = [0, 0, 0, 0]
  let boundary = options.size
  let line = 1
  /** The last bytes read, in which a delimiter may have begun. */
  let overlap: Buffer = Buffer.alloc(0)

  const take = (): Buffer => {
    const all = pending.length === 1 ? (pending[0] as Buffer) : Buffer.concat(pending)
    const taken = all.subarray(0, end - start)
    pending = [all.subarray(end - start)]
    ;[start, line, records] = [end, line + records, 0]
    return taken
  }
  const block = (): InputRecord => ({
    ...recordOfValues(line, [`lines ${line}-${line + records - 1}`]),
    stdin: Buffer.concat([header ?? Buffer.alloc(0), take()]),
  })

  for await (const chunk of chunks) {
    const searched = overlap.length === 0 ? chunk : Buffer.concat([overlap, chunk])
    const offset = read - overlap.length
    pending.push(chunk)
    read += chunk.length
    let from = 0
    for (let at = find(searched, delimiter, 0); at >= 0; at = find(searched, delimiter, from)) {
      from = at + delimiter.length
      if (options.records === undefined && offset + from > boundary) {
        if (header !== undefined && records > 0) yield block()
        boundary = Math.ceil((offset + from) / options.size) * options.size
      }
      end = offset + from
      records++
      if (header === undefined && records === options.header) header = take()
      else if (header !== undefined && records === options.records) yield block()
    }
    overlap = searched.subarray(Math.max(from, searched.length - delimiter.length + 1))
    if (read - start > 2 * LARGEST_BLOCK || read - end > LARGEST_BLOCK) {
      throw faultAt(line, `the block is over the limit of ${LARGEST_BLOCK} bytes. Check -N and -d.`)
    }
  }
  if (read > end) [end, records] = [read, records + 1]
  if (header !== undefined && records > 0) yield block()
}

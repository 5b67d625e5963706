// Output arrives in a callback and must be kept before that returns, so this uses the synchronous `node:fs`.
import { randomUUID } from "node:crypto"
import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { messageOf } from "../../../services/values/Text.js"

/** Bytes held in memory by one spool, and by all of them together. */
const MEMORY = { each: 2 ** 20, all: 32 * 2 ** 20 }
/** Past the shared limit a spool may still hold this much, so that small outputs never need the disk. */
const ALWAYS_IN_MEMORY = 4096
const PAGE = 256 * 1024

let inMemory = 0
/** All spools share one file, a page at a time, so that any number of them need one descriptor. */
let disk: { readonly file: number; readonly free: Array<number>; pages: number } | undefined

/** The file has no name, and so is never left behind. */
const openDisk = (): NonNullable<typeof disk> => {
  const path = join(tmpdir(), `jobscope-${randomUUID()}`)
  const file = openSync(path, "wx+", 0o600)
  unlinkSync(path)
  return { file, free: [], pages: 0 }
}

/** Output that waits to be printed: in memory while small, then on disk. */
export class Spool {
  size = 0
  private memory: Array<Buffer> = []
  private memorySize = 0
  private pages: Array<number> = []

  /** Throws when the disk takes no more. */
  append(bytes: Uint8Array): void {
    if (bytes.length === 0) return
    const size = this.size + bytes.length
    const fits = size <= ALWAYS_IN_MEMORY || (size <= MEMORY.each && inMemory + bytes.length <= MEMORY.all)
    if (this.pages.length === 0 && fits) {
      // Copied, because `bytes` may be a small part of a large message.
      this.memory.push(Buffer.from(bytes))
      this.memorySize += bytes.length
      inMemory += bytes.length
    } else this.spill(bytes)
    this.size = size
  }

  *chunks(): Generator<Buffer> {
    if (this.memorySize > 0) yield this.memory.length === 1 ? (this.memory[0] as Buffer) : Buffer.concat(this.memory)
    for (let index = 0, left = this.size - this.memorySize; left > 0; index++, left -= PAGE) {
      const chunk = Buffer.allocUnsafe(Math.min(PAGE, left))
      const count = readSync(disk?.file as number, chunk, 0, chunk.length, (this.pages[index] as number) * PAGE)
      yield chunk.subarray(0, count)
    }
  }

  close(): void {
    for (const page of this.pages) disk?.free.push(page)
    if (disk !== undefined && disk.free.length === disk.pages) {
      closeSync(disk.file)
      disk = undefined
    }
    inMemory -= this.memorySize
    ;[this.pages, this.memory, this.memorySize, this.size] = [[], [], 0, 0]
  }

  private spill(bytes: Uint8Array): void {
    try {
      disk ??= openDisk()
      for (let at = 0; at < bytes.length; ) {
        const offset = this.size - this.memorySize + at
        const [index, within] = [Math.floor(offset / PAGE), offset % PAGE]
        this.pages[index] ??= disk.free.pop() ?? disk.pages++
        const length = Math.min(bytes.length - at, PAGE - within)
        at += writeSync(disk.file, bytes, at, length, this.pages[index] * PAGE + within)
      }
    } catch (error) {
      throw new Error(`Its output could not be kept in ${tmpdir()} (${messageOf(error)}). Make room, or set TMPDIR.`)
    }
  }
}

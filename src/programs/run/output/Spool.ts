// Output arrives in a callback and must be kept before that returns, so this uses the synchronous `node:fs`.
import { randomUUID } from "node:crypto"
import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { messageOf } from "../../../services/values/Text.js"

/** Bytes held in memory by one spool, and by all of them together. */
const MEMORY = { each: 2 ** 20, all: 32 * 2 ** 20 }
/** Past the shared limit a spool may still hold this much, so that small outputs never cost a descriptor. */
const ALWAYS_IN_MEMORY = 4096
const READ_SIZE = 256 * 1024

let inMemory = 0

/** Output that waits to be printed: in memory while small, then in a file that has no name and so is never left behind. */
export class Spool {
  size = 0
  private memory: Array<Buffer> = []
  private memorySize = 0
  private file: number | undefined

  /** Throws when the disk takes no more. */
  append(bytes: Uint8Array): void {
    if (bytes.length === 0) return
    const size = this.size + bytes.length
    const fits = size <= ALWAYS_IN_MEMORY || (size <= MEMORY.each && inMemory + bytes.length <= MEMORY.all)
    if (this.file === undefined && fits) {
      // Copied, because `bytes` may be a small part of a large message.
      this.memory.push(Buffer.from(bytes))
      this.memorySize += bytes.length
      inMemory += bytes.length
    } else this.spill(bytes)
    this.size = size
  }

  *chunks(): Generator<Buffer> {
    if (this.memorySize > 0) yield this.memory.length === 1 ? (this.memory[0] as Buffer) : Buffer.concat(this.memory)
    for (let at = 0, left = this.size - this.memorySize; this.file !== undefined && at < left; ) {
      const chunk = Buffer.allocUnsafe(Math.min(READ_SIZE, left - at))
      const count = readSync(this.file, chunk, 0, chunk.length, at)
      at += count
      yield chunk.subarray(0, count)
    }
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file)
    inMemory -= this.memorySize
    ;[this.file, this.memory, this.memorySize, this.size] = [undefined, [], 0, 0]
  }

  private spill(bytes: Uint8Array): void {
    try {
      if (this.file === undefined) {
        const path = join(tmpdir(), `jobscope-${randomUUID()}`)
        this.file = openSync(path, "wx+", 0o600)
        unlinkSync(path)
      }
      for (let at = 0; at < bytes.length; ) at += writeSync(this.file, bytes, at)
    } catch (error) {
      throw new Error(`Its output could not be kept in ${tmpdir()} (${messageOf(error)}). Make room, or set TMPDIR.`)
    }
  }
}

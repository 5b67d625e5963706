import { constants, createReadStream, fstatSync, openSync, statSync } from "node:fs"
import { Socket } from "node:net"
import type { Readable } from "node:stream"
import { messageOf } from "../../services/values/Text.js"
import { InputError } from "./Record.js"

export interface Source {
  readonly chunks: AsyncIterable<Buffer>
  /** How much has been read, from 0 to 1. Only a regular file can say. */
  readonly fraction: () => number | undefined
  readonly close: () => void
}

const CAUSES: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "permission denied",
  EISDIR: "it is a folder",
}

export const isStdin = (path: string | undefined): path is undefined | "-" | "/dev/stdin" =>
  path === undefined || path === "-" || path === "/dev/stdin"

const streamOf = (path: string): Readable => {
  // A read of a pipe through the thread pool cannot be called off, and would keep the process from exiting.
  if (!statSync(path).isFIFO()) return createReadStream(path, { fd: openSync(path, "r") })
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
  return new Socket({ fd, readable: true, writable: false })
}

/** Opens a file, or stdin. Throws `InputError`, and so does reading. */
export const open = (path: string | undefined): Source => {
  const unreadable = (error: unknown): InputError => {
    const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error)
    return new InputError({ message: `Cannot read ${isStdin(path) ? "stdin" : JSON.stringify(path)}: ${cause}.` })
  }
  try {
    const stats = isStdin(path) ? fstatSync(0) : statSync(path)
    // Node makes an empty stream of a folder on stdin.
    if (stats.isDirectory()) throw Object.assign(new Error(), { code: "EISDIR" })
    const stream = isStdin(path) ? process.stdin : streamOf(path)
    let read = 0
    async function* chunks(): AsyncGenerator<Buffer> {
      try {
        for await (const chunk of stream) {
          read += chunk.length
          yield chunk
        }
      } catch (error) {
        throw unreadable(error)
      }
    }
    const fraction = () => (stats.isFile() && read > 0 ? Math.min(1, read / stats.size) : undefined)
    return { chunks: chunks(), fraction, close: () => void stream.destroy() }
  } catch (error) {
    throw unreadable(error)
  }
}

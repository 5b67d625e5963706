// Files are opened with `node:fs`: `@effect/platform`'s FileSystem was measured to add 21 ms to every start.
import { constants, createReadStream, fstatSync, openSync, statSync } from "node:fs"
import { Socket } from "node:net"
import type { Readable } from "node:stream"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { messageOf } from "../../services/values/Text.js"
import { InputError } from "./Record.js"

export interface Source {
  readonly chunks: AsyncIterable<Buffer>
  /** How much has been read, from 0 to 1. Only a regular file can say. */
  readonly fraction: () => number | undefined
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

const openStream = (path: string | undefined) => {
  const stats = isStdin(path) ? fstatSync(0) : statSync(path)
  // Node makes an empty stream of a folder on stdin.
  if (stats.isDirectory()) throw Object.assign(new Error(), { code: "EISDIR" })
  return { stats, stream: isStdin(path) ? process.stdin : streamOf(path) }
}

/** Opens a file, or stdin. Reading it throws `InputError`. */
export const open = (path: string | undefined): Effect.Effect<Source, InputError, Scope.Scope> =>
  Effect.gen(function* () {
    const unreadable = (error: unknown): InputError => {
      const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error)
      return new InputError({ message: `Cannot read ${isStdin(path) ? "stdin" : JSON.stringify(path)}: ${cause}.` })
    }
    const { stats, stream } = yield* Effect.acquireRelease(
      Effect.try({ try: () => openStream(path), catch: unreadable }),
      ({ stream }) => Effect.sync(() => stream.destroy()),
    )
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
    return { chunks: chunks(), fraction }
  })

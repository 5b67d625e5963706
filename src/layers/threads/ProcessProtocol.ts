// What a module's process and its parent say to each other. A frame is a length in four bytes, and a serialized message.
import { serialize } from "node:v8"
import type { Call } from "../../services/threads/ModuleCall.js"
import type { PackedError } from "../../services/threads/PackedError.js"
import type { FromThread, ToThread } from "./ThreadProtocol.js"

/** The process's descriptors for frames. Its stdin and stdout are not used, since any library may write to stdout. */
export const DESCRIPTORS = { input: 3, output: 4 }
/** The variable that carries the process's program, which a bundler would leave behind if it were a file. */
export const SOURCE = "JOBSCOPE_PROCESS_SOURCE"

export type ToProcess = ToThread | { readonly kind: "task"; readonly url: string; readonly call: Call | null }

export type FromProcess =
  | FromThread
  | { readonly kind: "free" }
  | { readonly kind: "stray" | "unreadable"; readonly message: string }
  /** It is about to exit for this uncaught error. */
  | { readonly kind: "crashed"; readonly error: PackedError }

const HEADER = 4

/** Throws for what cannot be cloned. */
export const frameOf = (message: ToProcess | FromProcess): Buffer => {
  const body = serialize(message)
  const header = Buffer.allocUnsafe(HEADER)
  header.writeUInt32BE(body.length)
  return Buffer.concat([header, body])
}

/** Answers each piece of a stream with the bodies of the frames that it completes. */
export const frameReader = (): ((bytes: Uint8Array) => Array<Buffer>) => {
  let pieces: Array<Uint8Array> = []
  let size = 0
  let needed = HEADER
  return (bytes) => {
    pieces.push(bytes)
    size += bytes.length
    if (size < needed) return []
    const bodies: Array<Buffer> = []
    let rest = Buffer.concat(pieces)
    for (;;) {
      needed = HEADER + (rest.length < HEADER ? 0 : rest.readUInt32BE())
      if (rest.length < needed) break
      // A copy, because the typed arrays of a message are views of the bytes that it was read from.
      bodies.push(Buffer.from(new Uint8Array(rest.subarray(HEADER, needed)).buffer))
      rest = rest.subarray(needed)
    }
    pieces = [Buffer.from(rest)]
    size = rest.length
    return bodies
  }
}

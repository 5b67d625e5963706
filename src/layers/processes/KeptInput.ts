import { Socket } from "node:net"
import type { Writable } from "node:stream"
import type { OutputPipe } from "./Stdio.js"

/** In the Node helper, the input of a command that is written to while it runs. */
export class KeptInput {
  private readonly stream: Writable
  private written = 0

  /** The helper holds both ends of `pipe`. Where there is no real pipe, `socket` has to do. */
  constructor(
    private readonly pipe: OutputPipe | undefined,
    socket: Writable | null,
  ) {
    this.stream = pipe ? new Socket({ fd: pipe.write, readable: false, writable: true }) : (socket as Writable)
    this.stream.on("error", () => {})
  }

  write(bytes: Uint8Array, last: boolean): void {
    if (!this.stream.writable) return
    this.written += bytes.length
    this.stream.write(bytes)
    if (last) this.stream.end()
  }

  /** Call when the command has ended. `done` is told how many bytes it read, which only a real pipe shows. */
  close(done: (consumed?: number) => void): void {
    const { pipe } = this
    this.stream.end()
    if (pipe === undefined) done()
    else {
      let unread = 0
      new Socket({ fd: pipe.read, readable: true, writable: false })
        .on("data", (bytes) => {
          unread += bytes.length
        })
        .on("error", () => {})
        .on("close", () => {
          pipe.release(false)
          done(this.written - unread)
        })
    }
  }
}

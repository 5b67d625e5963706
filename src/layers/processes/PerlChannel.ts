// Orders and reports as bytes, for spawner.pl. A message is a letter, a command's id and the length of its body in
// four bytes each, and the body. Numbers in a body are text, and NUL separates its fields.
//
// Orders:  E environment, S start, I input, C the last of the input, K stop, 1 and 2 bytes taken from stdout and stderr.
// Reports: U up, S started (pid), R refused (errno), 1 and 2 output, N input read (bytes), X ended (wait status).
import { spawn } from "node:child_process"
import { existsSync } from "node:fs"
import type { Socket } from "node:net"
import { constants } from "node:os"
import { getSystemErrorMap } from "node:util"
import program from "#embedded/spawner.pl"
import type { ExitStatus } from "../../services/processes/Spawner.js"
import {
  batched,
  type Channel,
  KILL_WAIT,
  LAST_READ,
  LONGEST_POLL,
  ORPHAN_GRACE,
  type Order,
  type Report,
  WINDOW,
} from "./HelperProtocol.js"

const PERL = "/usr/bin/perl"
/** The program is passed in the environment, as in NodeChannel.ts. */
const BOOTSTRAP = "eval delete $ENV{JOBSCOPE_SPAWNER_SOURCE}; die $@ if $@"
const HEADER = 9

export const isAvailable = (): boolean =>
  process.platform === "linux" && process.env.JOBSCOPE_SPAWNER !== "node" && existsSync(PERL)

const message = (kind: string, id: number, body: string | Uint8Array): ReadonlyArray<Uint8Array> => {
  const bytes = typeof body === "string" ? Buffer.from(body) : body
  const header = Buffer.allocUnsafe(HEADER)
  header.write(kind)
  header.writeUInt32BE(id, 1)
  header.writeUInt32BE(bytes.length, 5)
  return [header, bytes]
}

/** A name with no value removes the variable. */
const variables = (env: Readonly<Record<string, string | undefined>> = {}): ReadonlyArray<string> =>
  Object.entries(env).map(([name, value]) => (value === undefined ? name : `${name}=${value}`))

const encode = (order: Order): ReadonlyArray<Uint8Array> => {
  if (order.kind === "environment") return message("E", 0, variables(order.env).join("\0"))
  if (order.kind === "stop") return message("K", order.id, String(order.grace))
  if (order.kind === "taken") return message(order.pipe === "stdout" ? "1" : "2", order.id, String(order.count))
  if (order.kind === "input") return message(order.last ? "C" : "I", order.id, order.bytes)
  const { id, grace, stdin, cwd, argv, env } = order
  const fields = [
    grace,
    order.keepsInput ? "kept" : stdin === undefined ? 0 : 1,
    cwd,
    argv.length,
    ...argv,
    ...variables(env),
  ]
  const start = message("S", id, fields.join("\0"))
  return stdin === undefined ? start : [...start, ...message("C", id, stdin)]
}

const statusOf = (status: number): ExitStatus => {
  const number = status & 0x7f
  if (number === 0) return { exitCode: status >> 8, signal: null }
  const name = Object.entries(constants.signals).find(([, value]) => value === number)?.[0]
  return { exitCode: null, signal: name ?? `SIG${number}` }
}

const decode = (kind: string, id: number, body: Buffer): Report => {
  if (kind === "1" || kind === "2") return { kind: "output", id, pipe: kind === "1" ? "stdout" : "stderr", bytes: body }
  const number = Number(body.toString("latin1"))
  if (kind === "S") return { kind: "started", id, pid: number }
  if (kind === "X") return { kind: "ended", id, status: statusOf(number) }
  if (kind === "N") return { kind: "consumed", id, count: number }
  if (kind === "U") return { kind: "up" }
  const [code, message] = getSystemErrorMap().get(-number) ?? ["", `error ${number}`]
  return { kind: "refused", id, code, message }
}

export const open = (receive: (report: Report) => void): Channel => {
  const limits = [WINDOW, ORPHAN_GRACE, KILL_WAIT, LONGEST_POLL, LAST_READ.millis, LAST_READ.bytes].map(String)
  // With no other environment, the user's PERL5OPT and locale cannot change it.
  const env = { JOBSCOPE_SPAWNER_SOURCE: program }
  const child = spawn(PERL, ["-e", BOOTSTRAP, ...limits], { env, stdio: ["pipe", "pipe", "ignore"], detached: true })
  const [orders, reports] = [child.stdin as Socket | undefined, child.stdout as Socket | undefined]
  let rest: Buffer = Buffer.alloc(0)
  reports?.on("data", (chunk: Buffer) => {
    const bytes = rest.length === 0 ? chunk : Buffer.concat([rest, chunk])
    let at = 0
    while (at + HEADER <= bytes.length) {
      const end = at + HEADER + bytes.readUInt32BE(at + 5)
      if (end > bytes.length) break
      receive(
        decode(String.fromCharCode(bytes[at] as number), bytes.readUInt32BE(at + 1), bytes.subarray(at + HEADER, end)),
      )
      at = end
    }
    rest = bytes.subarray(at)
  })
  // The helper's exit tells of any failure.
  for (const stream of [orders, reports]) stream?.on("error", () => {})
  return {
    ended: new Promise((resolve) => {
      child.on("error", resolve).on("close", (exitCode, signal) => resolve({ exitCode, signal }))
    }),
    keepAlive: (keep) => {
      for (const handle of [child, orders, reports]) handle?.[keep ? "ref" : "unref"]()
    },
    send: batched<Order>((batch) => orders?.writable && orders.write(Buffer.concat(batch.flatMap(encode)))),
    disconnect: () => orders?.destroy(),
  }
}

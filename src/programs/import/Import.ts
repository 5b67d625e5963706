import { createReadStream, existsSync, readFileSync } from "node:fs"
import { homedir, userInfo } from "node:os"
import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import * as ConfigFile from "../../layers/config/ConfigFile.js"
import * as Cron from "../../services/schedules/Cron.js"
import { checked } from "../../services/values/Options.js"
import { messageOf } from "../../services/values/Text.js"
import { complain, note, print, Status, WrongUsage } from "../admin/Output.js"
import * as ConfigText from "./ConfigText.js"
import * as Crontab from "./Crontab.js"
import { type Machine, translate } from "./Translation.js"

export interface Flags {
  readonly system?: boolean
  readonly timezone?: string
}

const LARGEST = 2 ** 20

const read = async (file: string | undefined, name: string): Promise<string> => {
  if (file === undefined && process.stdin.isTTY) throw new Error("Give a file, or run: crontab -l | jobscope import")
  const chunks: Array<Buffer> = []
  let size = 0
  for await (const chunk of file === undefined ? process.stdin : createReadStream(file)) {
    size += chunk.length
    if (size > LARGEST) throw new Error(`${name} is over 1 MiB, which is too large for a crontab.`)
    chunks.push(chunk)
  }
  return ConfigFile.decode(name, Buffer.concat(chunks))
}

const orElse = <A>(ask: () => A, otherwise: A): A =>
  Effect.runSync(Effect.orElseSucceed(Effect.try(ask), () => otherwise))

/** A system crontab is known by its place, or by a user's name where a command should begin. */
const isSystem = (file: string | undefined, lines: ReadonlyArray<Crontab.Line>): boolean => {
  if (file !== undefined && /^\/etc\/(crontab$|cron\.d\/)/.test(resolve(file))) return true
  const accounts = orElse(() => readFileSync("/etc/passwd", "utf8"), "").split("\n")
  const users = new Set(["root", "www-data", ...accounts.map((account) => account.split(":")[0])])
  return lines.some((line) => {
    const [word, rest] = line.kind === "entry" ? Crontab.splitWord(line.rest) : ["", ""]
    return (
      rest !== "" &&
      users.has(word) &&
      !["/bin", "/usr/bin", "/usr/local/bin"].some((bin) => existsSync(`${bin}/${word}`))
    )
  })
}

const machineOf = ({ timezone }: Flags): Machine => ({
  timezone: timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone,
  user: orElse(() => userInfo().username, ""),
  home: homedir(),
})

/** `jobscope import`. Answers with the exit status: 1 if a line was left out. */
export const run = (given: string | undefined, flags: Flags): Promise<number> => {
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined)
  const file = given === "-" ? undefined : given
  const name = file ?? "stdin"
  return Effect.gen(function* () {
    const machine = machineOf(flags)
    yield* checked(() => Cron.parse("@daily", machine.timezone, ""))
    const text = yield* Effect.tryPromise({
      try: () => read(file, name),
      catch: (error) => new WrongUsage({ message: messageOf(error) }),
    })
    const lines = Crontab.read(text)
    if (lines.every(({ kind }) => kind === "blank")) return yield* new WrongUsage({ message: `${name} is empty.` })
    const system = flags.system ?? isSystem(file, lines)
    if (system && !flags.system)
      yield* note(`${name}: read as a system crontab, with a user on each line. If it is none, add --no-system.`)
    const items = translate(lines, machine, system)
    yield* print(ConfigText.write(items))
    for (const item of items) if ("line" in item) yield* note(`${name}:${item.line}: ${item.text}`)
    return items.some(({ kind }) => kind === "fault") ? Status.jobFailed : Status.ok
  }).pipe(
    Effect.catchAll(({ message }) => Effect.as(complain(message), Status.wrongUsage)),
    Effect.runPromise,
  )
}

import { stat } from "node:fs/promises"
import { dirname, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Poller from "../../services/polling/Poller.js"
import type { Plan } from "./Plan.js"
import type { Reloader } from "./Reload.js"

const INTERVAL = 300

const filesOf = ({ file, jobs }: Plan): ReadonlyArray<string> => {
  if (file === undefined) return []
  const modules = jobs.map(({ section }) => section.work.module).filter((module) => typeof module === "string")
  const paths = modules.map((module) =>
    module.startsWith("file:") ? fileURLToPath(module) : resolve(dirname(file), module),
  )
  return [...new Set([file, ...paths])]
}

const versionOf = (path: string): Promise<string> =>
  stat(path).then(
    ({ ino, size, ctimeMs }) => `${ino} ${size} ${ctimeMs}`,
    () => "missing",
  )

const versionsOf = (plan: Plan): Effect.Effect<ReadonlyMap<string, string>> =>
  Effect.promise(
    async () => new Map(await Promise.all(filesOf(plan).map(async (path) => [path, await versionOf(path)] as const))),
  )

/**
 * Reloads once the config or one of its modules has changed and then stayed as it is for a moment, so that no half
 * written file is read. It polls, because events miss a symbolic link that is swapped and a mount from another machine.
 */
export const watch = ({ plan, reload }: Reloader): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    let seen = yield* versionsOf(plan())
    let changed = false
    const look = Effect.gen(function* () {
      const now = yield* versionsOf(plan())
      const isChanging = [...now].some(([path, version]) => (seen.get(path) ?? version) !== version)
      seen = now
      if (changed && !isChanging) yield* Effect.ignore(reload)
      changed = isChanging
    })
    yield* Effect.orDie(Poller.make(look, { every: INTERVAL, immediate: false, grace: 0 }))
  })

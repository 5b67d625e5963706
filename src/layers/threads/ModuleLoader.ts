import { statSync } from "node:fs"
import { resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"
import { InvalidOption, invalidOption } from "../../services/Errors.js"
import { Processes } from "../../services/processes/Spawner.js"
import * as ModuleCall from "../../services/threads/ModuleCall.js"
import type { Module } from "../../services/threads/ModuleHandler.js"
import { checkExports, type Spec } from "../../services/threads/ModuleSpec.js"
import { checked } from "../../services/values/Options.js"
import { messageOf } from "../../services/values/Text.js"
import { nesting } from "../context/NodeStepNesting.js"
import * as NodeProcesses from "../processes/NodeProcesses.js"
import * as FreshImports from "./FreshImports.js"
import type { StartHost } from "./Host.js"
import { ModuleProcess } from "./ModuleProcess.js"
import { Thread } from "./Thread.js"
import { inThreads } from "./ThreadPool.js"
import { WorkerThread } from "./WorkerThread.js"

const pathOf = (module: string | URL): string => {
  let path: string
  try {
    path = module instanceof URL || module.startsWith("file:") ? fileURLToPath(module) : resolve(module)
    if (statSync(path, { throwIfNoEntry: false })?.isFile()) return path
  } catch (error) {
    throw invalidOption("module", `the path or file: URL of a file (${messageOf(error)})`, String(module))
  }
  throw new InvalidOption({ option: "module", message: `Option "module": there is no file ${path}.` })
}

const inProcess = (url: string): Module => {
  let exports: ModuleCall.Exports
  return {
    load: async () => {
      exports = await import(/* @vite-ignore */ /* webpackIgnore: true */ FreshImports.urlOf(url))
      return ModuleCall.functionsOf(exports)
    },
    run: (call, channel) => ModuleCall.run(exports, call, channel, nesting),
    close: async () => {},
  }
}

const notLoaded = (path: string, fault: string): InvalidOption => {
  const hint = /^Unknown file extension "\.[cm]?tsx?"/.test(fault)
    ? ". For TypeScript, run the program with tsx or on Node 22.18 or later, or name the compiled file."
    : ""
  return new InvalidOption({ option: "module", message: `Option "module": ${path} did not load: ${fault}${hint}` })
}

/** Processes are real even under the test harness, as threads are. */
const hostsOf = ({ isolate, megabytes }: Spec): Effect.Effect<StartHost | undefined, never, Scope.Scope> => {
  if (isolate === "none") return Effect.succeed(undefined)
  if (isolate === "thread") return Effect.succeed((onStray) => new WorkerThread(megabytes, onStray))
  return Effect.map(
    Layer.build(NodeProcesses.layer),
    (built) => (onStray) => new ModuleProcess(Context.get(built, Processes), megabytes, onStray),
  )
}

/** Loads the module where it will run and checks its exports. Closing the scope ends its threads or processes. */
export const open = (spec: Spec): Effect.Effect<Module, InvalidOption, Scope.Scope> =>
  Effect.gen(function* () {
    const path = yield* checked(() => pathOf(spec.module))
    const url = pathToFileURL(path).href
    const fork = Runtime.runFork(yield* Effect.runtime())
    const onStray = (message: string): void =>
      void fork(
        Effect.logWarning(
          `A ${spec.isolate} of ${path} will be replaced, because it threw outside any running job: ${message}`,
        ),
      )
    const startHost = yield* hostsOf(spec)
    const make = (): Module => (startHost ? inThreads(() => new Thread({ url, startHost, onStray })) : inProcess(url))
    const module = yield* Effect.acquireRelease(Effect.sync(make), ({ close }) => Effect.promise(close))
    const functions = yield* Effect.tryPromise({
      try: module.load,
      catch: (error) => notLoaded(path, messageOf(error)),
    })
    yield* checked(() => checkExports(spec, path, functions))
    return module
  })

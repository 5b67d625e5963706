import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type InvalidOption, invalidOption, type StoreError } from "../../services/Errors.js"
import type { Engine } from "../../services/engine/Engine.js"
import type { LayerOptions } from "../../services/Settings.js"
import type { StoreService } from "../../services/store/Store.js"
import * as EngineLayer from "../EngineLayer.js"
import * as SqliteDriver from "./SqliteDriver.js"

export interface Options extends LayerOptions {
  /** A file that any number of processes on this machine may share, or `":memory:"`. */
  readonly path: string
}

const open = ({ path, create }: Options): Effect.Effect<StoreService, InvalidOption | StoreError, Scope.Scope> =>
  typeof path === "string" && path.trim() !== "" && !path.includes("\0")
    ? SqliteDriver.make({ path, create })
    : Effect.fail(invalidOption("path", 'a file name or ":memory:"', path))

/** Opens the store, creating or migrating it as needed. */
export const layer = (options: Options): Layer.Layer<Engine, InvalidOption | StoreError> =>
  EngineLayer.over(EngineLayer.store(options, ["path"], () => open(options)))

import * as Context from "effect/Context"
import * as Layer from "effect/Layer"

export interface Status {
  /** Set while exchanges fail. `since` is in epoch milliseconds. */
  outage: { readonly since: number; readonly message: string } | null
  /** An exchange is under way or about to be. */
  exchanging: boolean
}

/** Written by the exchange; read by health checks and the test harness, also while no worker runs. */
export class ExchangeStatus extends Context.Tag("jobscope/ExchangeStatus")<ExchangeStatus, Status>() {}

export const layer: Layer.Layer<ExchangeStatus> = Layer.sync(ExchangeStatus, () => ({
  outage: null,
  exchanging: false,
}))

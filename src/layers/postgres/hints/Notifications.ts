import { randomBytes } from "node:crypto"
import { once } from "node:events"
import pg from "pg"
import { destroy, ignore, queryOn } from "../server/Connections.js"
import * as Deadline from "../server/Deadline.js"

/** A connection that only listens would never notice that the network has dropped it. */
const HEARTBEAT = 10_000
/** Milliseconds between polls behind a pooler that passes no notifications. */
const FALLBACK_POLL = 200
const PROBE_TIME = 1000
const LONGEST_BACKOFF = 2000

export interface Options {
  readonly config: pg.PoolConfig
  readonly channel: string
  /** Sends a notification on another connection. */
  readonly notify: (channel: string, payload: string) => Promise<unknown>
  readonly onPayload: (payload: string) => void
  /** Notifications may have been missed. */
  readonly onGap: () => void
}

/** Keeps a connection listening, through any outage, until it is stopped. */
export class Listener {
  private client: pg.Client | undefined
  private timer: NodeJS.Timeout | undefined
  private cancelDeadline = ignore
  private failures = 0

  constructor(private readonly options: Options) {
    this.connect()
  }

  stop(): void {
    const { client } = this
    this.client = undefined
    clearTimeout(this.timer)
    this.cancelDeadline()
    if (client === undefined) return
    client.end().catch(ignore)
    destroy(client)
  }

  private connect(): void {
    const { config } = this.options
    const client = new ((config.Client as typeof pg.Client | undefined) ?? pg.Client)(config)
    this.client = client
    client.on("error", () => this.lose(client)).on("end", () => this.lose(client))
    this.attempt(client, () => this.listen(client))
  }

  /** Runs `step` under a deadline, and starts over with a new connection if it fails. */
  private attempt(client: pg.Client, step: () => Promise<unknown>): void {
    const cancel = Deadline.after(Deadline.USUAL, () => this.lose(client))
    this.cancelDeadline = cancel
    step().then(
      () => {
        cancel()
        if (this.client !== client) return
        this.timer = setTimeout(() => this.attempt(client, () => this.subscribe(client)), HEARTBEAT)
      },
      () => this.lose(client),
    )
  }

  private lose(client: pg.Client): void {
    if (this.client !== client) return
    this.stop()
    this.timer = setTimeout(() => this.connect(), Math.min(50 * 2 ** this.failures++, LONGEST_BACKOFF))
  }

  private async listen(client: pg.Client): Promise<void> {
    const { channel, onPayload, onGap } = this.options
    await client.connect()
    const receives = await this.receivesNotifications(client)
    if (this.client !== client) return
    if (receives) {
      client.on("notification", (message) => message.channel === channel && onPayload(message.payload ?? ""))
      await this.subscribe(client)
    } else {
      this.stop()
      this.timer = setInterval(onGap, FALLBACK_POLL)
    }
    this.failures = 0
    onGap()
  }

  /** Repeating it changes nothing, so it is also the heartbeat. */
  private subscribe(client: pg.Client): Promise<unknown> {
    return client.query(`listen ${client.escapeIdentifier(this.options.channel)}`)
  }

  /**
   * A pooler can be recognized by the process id that it reports, which is not the server's. In transaction mode it accepts LISTEN and then lends
   * that session to others, so the trial is on a channel that will never be used again.
   */
  private async receivesNotifications(client: pg.Client): Promise<boolean> {
    const [[pid] = []] = await queryOn(client)("select pg_backend_pid()")
    if (Number(pid) === (client as { processID?: number }).processID) return true
    const channel = `jobscope_probe_${randomBytes(8).toString("hex")}`
    await client.query(`listen ${channel}`)
    const heard = Promise.race([once(client, "notification"), once(client, "end")]).catch(ignore)
    await this.options.notify(channel, "")
    return Deadline.bound(heard, PROBE_TIME).then(
      () => true,
      () => false,
    )
  }
}

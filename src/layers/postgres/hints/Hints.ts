import { randomBytes } from "node:crypto"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Hint } from "../../../services/store/Store.js"
import type { ChangeKind, HintSender, Notice } from "../server/Calls.js"
import { type Connections, ignore } from "../server/Connections.js"
import * as Deadline from "../server/Deadline.js"
import type { Target } from "../server/Target.js"
import { ALL_WORKERS, type Changes, hasChanges, merge, packChanges, unpackChanges } from "../wire/Changes.js"
import { Listener } from "./Notifications.js"
import { Waking } from "./Waking.js"

/** What happens within this many milliseconds shares a notification. */
const SPACING = 2

/**
 * Tells this process's subscribers of its commits at once, and other processes by NOTIFY. That is sent after the
 * commit and never inside it: a transaction that notifies holds a server-wide lock until it is on disk, so all such
 * transactions would commit one at a time.
 *
 * A notification begins with a token that no other has, and then holds `Changes`, or `taken TYPE TOKEN` for `Waking`.
 */
export class Hints implements HintSender {
  readonly waking = new Waking(
    () => this.emit({ kind: "work" }),
    (type, token) => this.announceTaken(type, token),
  )
  private readonly subscribers = new Set<{ readonly onHint: (hint: Hint) => void }>()
  private readonly sender = randomBytes(6).toString("hex")
  private readonly channel: string
  private listener: Listener | undefined
  private unsent: Changes | undefined
  private sending: Promise<void> | undefined
  private timer: NodeJS.Timeout | undefined
  private announcing: Promise<unknown> | undefined
  private sent = 0
  private noticedAt = -Infinity
  private closed = false

  constructor(
    private readonly connections: Connections,
    private readonly target: Target,
  ) {
    this.channel = `jobscope:${target.schema}`.slice(0, 63)
  }

  /** A connection listens only while there are subscribers. */
  subscribe(onHint: (hint: Hint) => void): Effect.Effect<void, never, Scope.Scope> {
    const subscriber = { onHint }
    const add = (): void => {
      this.subscribers.add(subscriber)
      if (this.closed) return
      this.listener ??= new Listener({
        config: this.target.config,
        channel: this.channel,
        notify: (channel, payload) => this.notify(channel, payload),
        onPayload: (payload) => this.receive(payload),
        onGap: () => this.hear({ woken: ALL_WORKERS, finished: null }, undefined),
      })
    }
    const remove = (): void => {
      this.subscribers.delete(subscriber)
      if (this.subscribers.size === 0) this.stopListening()
    }
    return Effect.acquireRelease(Effect.sync(add), () => Effect.sync(remove))
  }

  /** A process with subscribers may well have a worker of its own, which should hear of new work first. */
  notice(announce: ChangeKind): Notice | null {
    const now = performance.now()
    if ((announce === "work" && this.subscribers.size > 0) || now - this.noticedAt < SPACING) return null
    this.noticedAt = now
    return [this.channel, this.nextToken()]
  }

  tell(changes: Changes, noticed = false): void {
    this.hear(changes, undefined)
    if (noticed || !hasChanges(changes)) return
    this.unsent = this.unsent === undefined ? changes : merge(this.unsent, changes)
    this.sendSoon()
  }

  /** Asks the workers of this process, and no others, for an exchange. */
  wakeHere(): void {
    this.emit({ kind: "work" })
  }

  /** Sends what is left, so that a program that adds a job and exits still wakes a worker. */
  async close(): Promise<void> {
    this.closed = true
    this.stopListening()
    clearTimeout(this.timer)
    await Deadline.bound(Promise.all([this.sending, this.announcing, this.send()]), Deadline.CLOSING).catch(ignore)
  }

  private stopListening(): void {
    this.waking.cancel()
    this.listener?.stop()
    this.listener = undefined
  }

  private sendSoon(): void {
    if (this.closed || this.unsent === undefined || this.timer !== undefined) return
    this.timer = setTimeout(() => {
      this.sending = this.send().then(() => {
        this.timer = undefined
        this.sendSoon()
      })
    }, SPACING)
  }

  private async send(): Promise<void> {
    if (this.unsent === undefined) return
    const payload = `${this.nextToken()} ${packChanges(this.unsent)}`
    this.unsent = undefined
    // Polling makes up for one that is lost.
    await this.notify(this.channel, payload).catch(ignore)
  }

  private nextToken(): string {
    return `${this.sender}${this.sent++}`
  }

  /** One at a time. Without one, the others only make an exchange that finds nothing. */
  private announceTaken(type: string, token: string): void {
    if (this.closed) return
    this.announcing ??= this.notify(this.channel, `${this.nextToken()} taken ${type} ${token}`)
      .catch(ignore)
      .then(() => {
        this.announcing = undefined
      })
  }

  private notify(channel: string, payload: string): Promise<unknown> {
    return this.connections.use({ deadline: Deadline.USUAL }, (query) =>
      query("select pg_notify($1, $2)", [channel, payload]),
    )
  }

  private receive(payload: string): void {
    if (payload.startsWith(this.sender)) return
    const [token = "", kind, type = "", upTo = ""] = payload.split(" ")
    if (kind === "taken") this.waking.taken(type, upTo)
    else this.hear(unpackChanges(payload.slice(token.length + 1)), token)
  }

  private hear({ woken, finished: ids }: Changes, token: string | undefined): void {
    this.waking.hint(woken, token)
    if (ids === null || ids.length > 0) this.emit({ kind: "finished", ids })
  }

  private emit(hint: Hint): void {
    for (const { onHint } of this.subscribers) onHint(hint)
  }
}

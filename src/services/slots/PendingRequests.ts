/** A promise that knows whether anyone has looked at it. */
export class Watched<A> extends Promise<A> {
  watched = false
  onWatched: (() => void) | undefined = undefined

  static override get [Symbol.species](): PromiseConstructor {
    return Promise
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<B = A, C = never>(
    onValue?: ((value: A) => B | PromiseLike<B>) | null,
    onError?: ((error: unknown) => C | PromiseLike<C>) | null,
  ): Promise<B | C> {
    this.look()
    return super.then(onValue, onError)
  }

  look(): void {
    if (this.watched) return
    this.watched = true
    this.onWatched?.()
  }

  /** A promise of the same outcome. Asking for it does not count as looking. */
  unwatched(): Promise<A> {
    return super.then()
  }

  /** Keeps a rejection that nobody looks at from ending the process. Its owner reports that instead. */
  quiet(): void {
    super.then(undefined, () => {})
  }
}

/** What a Promise handler has asked of the store, such as spawns. Its attempt is not over until all are answered. */
export class PendingRequests {
  /** Those under way, and those that were refused. */
  private readonly requests = new Map<Watched<unknown>, Promise<{ readonly error: unknown } | undefined>>()

  /** Answers with the promise to give to the handler. */
  track<A>(answer: Promise<A>): Promise<A> {
    const request = new Watched<A>((resolve, reject) => void answer.then(resolve, reject))
    const ended = request.unwatched().then(
      () => void this.requests.delete(request),
      (error) => ({ error }),
    )
    this.requests.set(request, ended)
    return request
  }

  /** Waits for all. Answers with the first refusal that the handler never looked at, which must fail the attempt. */
  async unseenRefusal(): Promise<{ readonly error: unknown } | undefined> {
    let first: { readonly error: unknown } | undefined
    for (const [request, ended] of this.requests) {
      const refusal = await ended
      if (!request.watched) first ??= refusal
    }
    return first
  }
}

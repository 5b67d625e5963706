/** Cuts UTF-8 into lines without their LF or CRLF. A line of more than `longest` characters comes in pieces. */
export class LineSplitter {
  private readonly decoder = new TextDecoder("utf-8", { ignoreBOM: true })
  private rest = ""

  constructor(private readonly longest: number) {}

  push(bytes: Uint8Array): Array<string> {
    const lines: Array<string> = []
    const parts = this.decoder.decode(bytes, { stream: true }).split("\n")
    parts.forEach((part, index) => {
      this.rest += part
      const ended = index < parts.length - 1
      if (ended && this.rest.endsWith("\r")) this.rest = this.rest.slice(0, -1)
      while (this.rest.length > this.longest) {
        const end = this.longest + ((this.rest.codePointAt(this.longest - 1) as number) > 0xffff ? 1 : 0)
        lines.push(this.rest.slice(0, end))
        this.rest = this.rest.slice(end)
      }
      if (!ended) return
      lines.push(this.rest)
      this.rest = ""
    })
    return lines
  }

  end(): Array<string> {
    const last = this.rest + this.decoder.decode()
    this.rest = ""
    return last === "" ? [] : [last]
  }
}

/** Far more than any reply. What a babbling board sends beyond it is dropped. */
const CAPACITY = 8192;
const EMPTY = Buffer.alloc(0);

interface Reader {
  count: number;
  deadline: number;
  resolve(bytes: Buffer): void;
  reject(error: Error): void;
}

/** The bytes that a link has received, for one reader at a time. */
export class Inbox {
  private pending: Buffer = EMPTY;
  private failure: Error | undefined;
  private reader: Reader | undefined;
  /** It outlives the read that set it, since a timer for each of a board's many short exchanges is costly. */
  private alarm: { at: number; timer: NodeJS.Timeout } | undefined;

  push(bytes: Uint8Array): void {
    if (this.pending.length === 0) this.pending = Buffer.from(bytes);
    else if (this.pending.length < CAPACITY) this.pending = Buffer.concat([this.pending, bytes]);
    if (this.reader && this.pending.length >= this.reader.count) this.answer();
  }

  fail(error: Error): void {
    this.failure ??= error;
    this.answer();
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure;
  }

  take(count = this.pending.length): Buffer {
    const { pending } = this;
    const isAll = count >= pending.length;
    this.pending = isAll ? EMPTY : pending.subarray(count);
    return isAll ? pending : pending.subarray(0, count);
  }

  read(count: number, timeoutMs: number): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const deadline = performance.now() + timeoutMs;
      this.reader = { count, deadline, resolve, reject };
      if (this.pending.length >= count || this.failure) this.answer();
      else if (this.alarm && this.alarm.at <= deadline) this.alarm.timer.ref();
      else this.setAlarm(deadline);
    });
  }

  private answer(): void {
    const { reader, failure } = this;
    if (!reader) return;
    this.reader = undefined;
    this.alarm?.timer.unref();
    if (failure && this.pending.length < reader.count) reader.reject(failure);
    else reader.resolve(this.take(reader.count));
  }

  private setAlarm(at: number): void {
    clearTimeout(this.alarm?.timer);
    this.alarm = { at, timer: setTimeout(() => this.onAlarm(), Math.max(1, Math.ceil(at - performance.now()))) };
  }

  private onAlarm(): void {
    const { reader } = this;
    this.alarm = undefined;
    if (!reader) return;
    if (performance.now() < reader.deadline) return this.setAlarm(reader.deadline);
    // After a stall, timers run before I/O. One more turn of the loop keeps our own delay from failing a board.
    setImmediate(() => this.reader === reader && this.answer());
  }
}

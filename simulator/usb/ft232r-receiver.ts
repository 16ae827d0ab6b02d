/** No modem line is set, and the transmitter is empty. Linux waits 30 s for the latter when it closes the port. */
export const MODEM_STATUS = [0x01, 0x60];

const PACKET = 64;
const PACKET_DATA = PACKET - MODEM_STATUS.length;
const DEFAULT_LATENCY_MS = 16;
/** Stands for the chip's buffer and the host's. What comes while it is full is lost. */
const CAPACITY = 4096;

interface Read {
  packets: number;
  deliver: (data: Buffer) => void;
}

/**
 * The FT232R's path to the host: bytes wait until they fill a transfer or the latency timer runs out. The chip's empty
 * packets at each idle tick are left out, since they would only keep an emulated guest busy.
 */
export class Ft232rReceiver {
  latencyMs = DEFAULT_LATENCY_MS;
  private bytes: number[] = [];
  private reads: Read[] = [];
  private timer: NodeJS.Timeout | undefined;
  private sentAt = 0;

  add(bytes: Uint8Array): void {
    this.bytes.push(...bytes.subarray(0, CAPACITY - this.bytes.length));
    this.schedule();
  }

  /** Returns a function that withdraws the read. */
  read(length: number, deliver: Read['deliver']): () => void {
    const read = { packets: Math.max(1, Math.floor(length / PACKET)), deliver };
    this.reads.push(read);
    this.schedule();
    return () => (this.reads = this.reads.filter((other) => other !== read));
  }

  purge(): void {
    this.bytes = [];
  }

  reset(): void {
    this.purge();
    this.latencyMs = DEFAULT_LATENCY_MS;
  }

  private schedule(): void {
    while (this.reads[0] && this.bytes.length >= this.reads[0].packets * PACKET_DATA) this.send();
    if (this.reads.length === 0 || this.bytes.length === 0) return;
    const untilTickMs = this.latencyMs - ((performance.now() - this.sentAt) % this.latencyMs);
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      if (this.reads.length > 0 && this.bytes.length > 0) this.send();
      this.schedule();
    }, untilTickMs);
  }

  private send(): void {
    const { packets, deliver } = this.reads.shift()!;
    const data: number[] = [];
    for (let sent = 0; sent < packets && this.bytes.length > 0; sent++) {
      data.push(...MODEM_STATUS, ...this.bytes.splice(0, PACKET_DATA));
    }
    this.sentAt = performance.now();
    deliver(Buffer.from(data));
  }
}

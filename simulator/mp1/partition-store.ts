import { closeSync, openSync, readSync, writeFileSync, writeSync } from 'node:fs';

/** What has been written to a partition, from its start. */
export interface PartitionStore {
  readonly length: number;
  write(offset: number, data: Buffer): void;
  /** Fills as much of `target` as has been written, and leaves the rest. */
  readInto(target: Buffer, offset: number): void;
}

const CHUNK = 64 * 1024;

export class MemoryStore implements PartitionStore {
  length = 0;
  private readonly chunks = new Map<number, Buffer>();

  write(offset: number, data: Buffer): void {
    for (let done = 0; done < data.length;) {
      const index = Math.floor((offset + done) / CHUNK);
      if (!this.chunks.has(index)) this.chunks.set(index, Buffer.alloc(CHUNK));
      done += data.copy(this.chunks.get(index)!, (offset + done) % CHUNK, done);
    }
    this.length = Math.max(this.length, offset + data.length);
  }

  readInto(target: Buffer, offset: number): void {
    const end = Math.min(this.length, offset + target.length);
    for (let at = offset; at < end;) {
      const start = at % CHUNK;
      const count = Math.min(CHUNK - start, end - at);
      this.chunks.get(Math.floor(at / CHUNK))?.copy(target, at - offset, start, start + count);
      at += count;
    }
  }
}

/** The file is open only during a call, so a board needs no closing. */
export class FileStore implements PartitionStore {
  length = 0;

  constructor(private readonly path: string) {
    writeFileSync(path, '');
  }

  write(offset: number, data: Buffer): void {
    this.withFile((file) => {
      for (let done = 0; done < data.length;) done += writeSync(file, data, done, data.length - done, offset + done);
    });
    this.length = Math.max(this.length, offset + data.length);
  }

  readInto(target: Buffer, offset: number): void {
    this.withFile((file) => readSync(file, target, 0, target.length, offset));
  }

  private withFile(use: (file: number) => void): void {
    const file = openSync(this.path, 'r+');
    try {
      use(file);
    } finally {
      closeSync(file);
    }
  }
}

// Loaded into each process of the product. On SIGUSR2 it collects the garbage and writes down what is left.
import { writeFileSync } from 'node:fs';
import path from 'node:path';

process.on('SIGUSR2', () => {
  globalThis.gc();
  // Buffers are given back after the collection that finds them dead.
  setTimeout(() => {
    globalThis.gc();
    writeFileSync(path.join(process.env.SOAK_PROBES, `${process.pid}.json`), JSON.stringify(process.memoryUsage()));
  }, 50);
});

/** Resolves at the first SIGINT or SIGTERM. Later ones are ignored: npm and terminals often deliver one twice. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => resolve());
  });
}

import { defineConfig } from 'vitest/config';

// Most tests wait on simulated wires and child processes, so more files run at once than there are cores.
const shared = { testTimeout: 90_000, hookTimeout: 90_000, maxWorkers: 3, maxConcurrency: 48 };

export default defineConfig({
  test: {
    projects: [
      { test: { ...shared, name: 'quick', include: ['test/**/*.test.ts'], exclude: ['test/{system,browser}/**'] } },
      { test: { ...shared, name: 'system', include: ['test/system/**/*.test.ts'] } },
      {
        test: {
          ...shared,
          name: 'browser',
          include: ['test/browser/**/*.test.ts'],
          maxWorkers: 2,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});

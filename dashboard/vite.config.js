import { defineConfig } from 'vite';

export default defineConfig({
  base: './',
  logLevel: 'warn',
  // The Content-Security-Policy allows nothing inline.
  build: { outDir: '../dist/dashboard', emptyOutDir: true, assetsInlineLimit: 0, license: { fileName: 'licenses.md' } },
});

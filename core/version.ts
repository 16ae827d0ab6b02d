import { createRequire } from 'node:module';

// By the package's own name, which resolves the same from the sources and from dist/.
export const VERSION = (createRequire(import.meta.url)('gangflash/package.json') as { version: string }).version;

// Imported into a command under test, which then ends by writing its peak resident size in KiB to standard error.
import { writeSync } from 'node:fs';

process.on('exit', () => writeSync(2, `peak ${process.resourceUsage().maxRSS}\n`));

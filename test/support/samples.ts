import path from 'node:path';
import { ROOT } from './processes.js';

/** Real firmware from public projects, with expected.json. It is kept outside the repository, under its own licences. */
const SAMPLES = process.env.FIRMWARE_SAMPLES ?? path.join(ROOT, '../shared/firmware');

export const sample = (name) => path.join(SAMPLES, name);

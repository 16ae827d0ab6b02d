import { Problem } from '../api/client.js';
import type { Recipe, RecipeRevision } from '../api/types.js';
import type { Phrase } from '../text/language.js';

/** The settings that are one of a few words: the label of each, and of its words, the default first. */
export const CHOICES: Record<string, [Phrase, Record<string, Phrase>]> = {
  erase: ['erase', { all: 'The whole chip', used: 'Only the pages used', none: 'Nothing' }],
  verify: ['verify', { auto: 'Checksum if possible', readback: 'readback' }],
  protect: ['Protection', { none: 'None', readout: 'readout', permanent: 'permanent' }],
  onProtected: ['A protected chip', { refuse: 'Refuse', unlock: 'Wipe and unlock' }],
  onRepeat: ['A board that passed before', { reprogram: 'Program again', refuse: 'Refuse' }],
  finish: ['Afterwards', { run: 'Run the program', reset: 'Reset', stay: 'Stay in the bootloader' }],
};

const WITH_FIELDS = ['name', 'part', 'operation', 'images', 'patches', 'serial', 'barcode', ...Object.keys(CHOICES)];
const OF_THE_REVISION = ['revision', 'imageCrc32', 'createdBy', 'createdAt', 'retiredAt'];

export interface Draft {
  recipe: Recipe;
  /** The JSON text of the settings that have no field, so that editing a recipe loses none of them. */
  further: string;
}

export const NEW_DRAFT: Draft = {
  recipe: { name: '', part: '', operation: 'program', images: [{ firmware: '' }], patches: [] },
  further: '',
};

export function partName(part: Recipe['part']): string {
  return typeof part === 'string' ? part : part.name;
}

export function draftOf(revision: RecipeRevision): Draft {
  const entries = Object.entries(revision).filter(([key]) => !OF_THE_REVISION.includes(key));
  // An empty list is always the default; `false` is too, except for `acceptSilence`.
  const isDefault = (key: string, value: unknown): boolean =>
    Array.isArray(value) ? value.length === 0 : value === false && key !== 'acceptSilence';
  const further = entries.filter(([key, value]) => !WITH_FIELDS.includes(key) && !isDefault(key, value));
  return {
    recipe: Object.fromEntries(entries.filter(([key]) => WITH_FIELDS.includes(key))) as Recipe,
    further: further.length > 0 ? JSON.stringify(Object.fromEntries(further), null, 2) : '',
  };
}

export function isWorthChecking({ recipe: { name, part, images } }: Draft): boolean {
  return name !== '' && part !== '' && images.every(({ firmware }) => firmware !== '');
}

export function recipeOf({ recipe, further }: Draft): object {
  try {
    return { ...(JSON.parse(further.trim() || '{}') as object), ...recipe };
  } catch (error) {
    throw new Problem('invalid-json', (error as SyntaxError).message);
  }
}

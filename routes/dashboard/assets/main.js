// @ts-check
// Chooses between the sign-in and the dashboard, and keeps the token for as long as the tab.

import { Api } from './core/api.js';
import { runDashboard } from './page.js';
import { failuresSection } from './sections/failures.js';
import { heldSection } from './sections/held.js';
import { jobsSection } from './sections/jobs.js';
import { lookupSection } from './sections/lookup.js';
import { poolsSection } from './sections/pools.js';
import { sitesSection } from './sections/sites.js';
import { summarySection } from './sections/summary.js';
import { askForToken } from './signin.js';

/** The page from top to bottom. A new section is one module and one entry here. */
const sections = [summarySection, heldSection, sitesSection, failuresSection, poolsSection, jobsSection, lookupSection];

// Installations behind one proxy share an origin, and must not be sent each other's tokens.
const tokenName = `afterbeat token ${location.pathname}`;

/** @param {string} token */
function enter(token) {
  sessionStorage.setItem(tokenName, token);
  const session = new AbortController();
  /** @param {string} reason */
  const leave = (reason) => {
    if (session.signal.aborted) return;
    session.abort();
    sessionStorage.removeItem(tokenName);
    askForToken(reason).then(enter);
  };
  const api = new Api(token, session.signal, () => leave('The gateway no longer accepts the token. Sign in again.'));
  runDashboard(api, sections, session.signal, () => leave(''));
}

enter(sessionStorage.getItem(tokenName) ?? await askForToken(''));

import { serve } from '../app/serve.js';

serve();

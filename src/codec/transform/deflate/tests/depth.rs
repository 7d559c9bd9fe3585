//! The chains may be deepened on the way, and the predictions stay those of the format.

use crate::codec::deflate::tests::samples::Random;
use crate::codec::transform::deflate::matcher::Depth;
use crate::codec::transform::deflate::model::PRESETS;
use crate::codec::transform::deflate::predictor::Predictor;
use crate::codec::transform::deflate::tokens::Sequences;

#[test]
fn deepening_changes_no_prediction() {
    let mut random = Random(7);
    let text: Vec<u8> = (0..250_000).map(|_| b"eeettaoin shr"[random.below(13)]).collect();
    let mut deepened = 0;
    for model in PRESETS {
        let [mut fast, mut plain] = [(); 2].map(|()| Predictor::new(&text, model));
        if plain.matcher.depth != Depth::Deep {
            continue;
        }
        let [mut followed, mut predicted] = [(); 2].map(|()| Sequences::default());
        fast.follow(usize::MAX, &mut followed);
        while !plain.is_at_horizon() {
            let token = plain.predict();
            plain.advance(token, true);
            predicted.push(token);
        }
        assert_eq!(followed.list.len(), predicted.list.len());
        assert!(followed.list.iter().zip(&predicted.list).all(|(a, b)| a.same_tokens(*b)));
        deepened += usize::from(fast.matcher.depth == Depth::Deepest);
    }
    assert!(deepened >= 10, "only {deepened} presets were deepened");
}

//! Messages between processes of one program, as bytes.
//!
//! serde's derive macros would do this too, but every user's first build would pay for them.

use std::collections::BTreeMap;
use std::ops::Range;

pub(crate) trait Wire: Sized {
    fn put(&self, out: &mut Vec<u8>);

    /// `None` if `input` is damaged or cut short, as a faulty subject can make it.
    fn take(input: &mut &[u8]) -> Option<Self>;

    fn to_wire(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.put(&mut bytes);
        bytes
    }
}

/// Implements [`Wire`] for a struct or an enum. The compiler checks that the list is whole.
macro_rules! wire {
    (struct $name:ident { $($field:tt),* $(,)? }) => {
        impl $crate::wire::Wire for $name {
            fn put(&self, out: &mut Vec<u8>) {
                $($crate::wire::Wire::put(&self.$field, out);)*
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: $crate::wire::Wire::take(input)?),* })
            }
        }
    };
    (enum $name:ident {
        $($variant:ident $(($($item:ident),*))? $({ $($field:ident),* })?),* $(,)?
    }) => {
        #[allow(unused_mut, clippy::enum_variant_names)]
        const _: () = {
            use $crate::wire::Wire;

            enum Tag { $($variant),* }

            impl Wire for $name {
                fn put(&self, out: &mut Vec<u8>) {
                    match self {$(
                        Self::$variant $(($($item),*))? $({ $($field),* })? => {
                            out.push(Tag::$variant as u8);
                            $($($item.put(out);)*)?
                            $($($field.put(out);)*)?
                        }
                    )*}
                }

                fn take(input: &mut &[u8]) -> Option<Self> {
                    match u8::take(input)? {
                        $(tag if tag == Tag::$variant as u8 => {
                            $($(let $item = Wire::take(input)?;)*)?
                            $($(let $field = Wire::take(input)?;)*)?
                            Some(Self::$variant $(($($item),*))? $({ $($field),* })?)
                        })*
                        _ => None,
                    }
                }
            }
        };
    };
}

pub(crate) use wire;

impl Wire for u8 {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        input.split_off_first().copied()
    }
}

/// Seven bits to a byte, so that a long trace stays small.
impl Wire for u64 {
    fn put(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = u8::take(input)?;
            value |= Self::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }
}

macro_rules! as_number {
    ($($type:ty: $from:expr;)*) => {$(
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                (*self as u64).put(out);
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                u64::take(input).map($from)
            }
        }
    )*};
}

as_number! {
    bool: |number| number != 0;
    u16: |number| number as u16;
    u32: |number| number as u32;
    usize: |number| number as usize;
    i32: |number| number as i32;
    i64: |number| number as i64;
}

macro_rules! tuples {
    ($(($($type:ident $index:tt),*))*) => {$(
        #[allow(unused_variables)]
        impl<$($type: Wire),*> Wire for ($($type,)*) {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$index.put(out);)*
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                Some(($($type::take(input)?,)*))
            }
        }
    )*};
}

tuples! { () (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) }

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().put(out);
        for item in self {
            item.put(out);
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let length = usize::take(input).filter(|&length| length <= input.len())?;
        let mut items = Self::with_capacity(length);
        for _ in 0..length {
            items.push(T::take(input)?);
        }
        Some(items)
    }
}

impl<T: Wire + Copy + Default, const N: usize> Wire for [T; N] {
    fn put(&self, out: &mut Vec<u8>) {
        for item in self {
            item.put(out);
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let mut items = [T::default(); N];
        for item in &mut items {
            *item = T::take(input)?;
        }
        Some(items)
    }
}

impl<K: Wire + Copy + Ord> Wire for BTreeMap<K, u64> {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().put(out);
        for (&key, &value) in self {
            (key, value).put(out);
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let mut map = Self::new();
        for _ in 0..usize::take(input)? {
            map.insert(K::take(input)?, u64::take(input)?);
        }
        Some(map)
    }
}

impl Wire for String {
    fn put(&self, out: &mut Vec<u8>) {
        self.len().put(out);
        out.extend_from_slice(self.as_bytes());
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Self::from_utf8(Vec::take(input)?).ok()
    }
}

impl<T: Wire> Wire for Box<T> {
    fn put(&self, out: &mut Vec<u8>) {
        T::put(self, out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        T::take(input).map(Self::new)
    }
}

impl<T: Wire> Wire for Range<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.start.put(out);
        self.end.put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some(T::take(input)?..T::take(input)?)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        if let Some(value) = self {
            value.put(out);
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some(if bool::take(input)? { Some(T::take(input)?) } else { None })
    }
}

impl<T: Wire, E: Wire> Wire for Result<T, E> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_ok().put(out);
        match self {
            Ok(value) => value.put(out),
            Err(error) => error.put(out),
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some(if bool::take(input)? { Ok(T::take(input)?) } else { Err(E::take(input)?) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq)]
    enum Message {
        Empty,
        Pair(i64, String),
        Named { sizes: Vec<usize>, span: Option<Range<u64>> },
    }

    wire!(enum Message { Empty, Pair(number, text), Named { sizes, span } });

    #[test]
    fn a_message_comes_back_whole_or_not_at_all() {
        let named =
            Message::Named { sizes: vec![0, 127, 128, usize::MAX], span: Some(1..u64::MAX) };
        let messages = vec![Message::Empty, Message::Pair(-3, "é".into()), named];
        let bytes = messages.to_wire();
        assert_eq!(Vec::take(&mut &bytes[..]), Some(messages));
        assert!((0..bytes.len()).all(|end| Vec::<Message>::take(&mut &bytes[..end]).is_none()));
    }
}
